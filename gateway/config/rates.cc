#include "gateway/config/rates.h"

#include <fmt/format.h>

#include "base/extent.h"
#include "base/text.h"

namespace splaygate::config {
namespace {

using traffic::RateSchedule;

constexpr traffic::Rate kKbit = 125;
constexpr traffic::Rate kMbit = 1000 * kKbit;
constexpr traffic::Rate kGbit = 1000 * kMbit;
constexpr traffic::Rate kLowestLimit = 64 * kKbit;
constexpr traffic::Rate kHighestLimit = 100 * kGbit;

constexpr std::array<std::string_view, 7> kDayNames{"monday", "tuesday",  "wednesday", "thursday",
                                                    "friday", "saturday", "sunday"};
constexpr size_t kShortDayLetters = 3;

std::optional<size_t> parse_day(std::string_view text) {
  const std::string word = lower_case(trimmed(text));
  for (size_t day = 0; day < kDayNames.size(); ++day) {
    if (word.size() >= kShortDayLetters && kDayNames[day].starts_with(word)) return day;
  }
  return std::nullopt;
}

// "mon", "fri-mon", or several with commas between them.
std::optional<uint8_t> parse_days(std::string_view text) {
  unsigned days = 0;
  for (const std::string_view range : split(text, ',')) {
    const std::vector<std::string_view> ends = split(range, '-');
    const std::optional<size_t> first = parse_day(ends.front());
    const std::optional<size_t> last = parse_day(ends.back());
    if (!first || !last || ends.size() > 2) return std::nullopt;
    for (size_t day = *first; day != *last; day = (day + 1) % kDayNames.size()) days |= 1U << day;
    days |= 1U << *last;
  }
  return static_cast<uint8_t>(days);
}

uint8_t read_days(const Value& value) {
  uint8_t days = 0;
  for (const Value& item : value.list()) {
    const std::optional<uint8_t> more = parse_days(item.text());
    if (!more)
      item.fail(fmt::format("'{}' is not a day or days, as in sat, mon-fri or [mon, thu]", item.text()));
    days |= *more;
  }
  if (days == 0) value.fail("it names no day; for every day, leave it out");
  return days;
}

std::optional<uint16_t> parse_minute_of_day(std::string_view text) {
  const std::vector<std::string_view> parts = split(trimmed(text), ':');
  if (parts.size() != 2 || parts[0].size() > 2 || parts[1].size() != 2) return std::nullopt;
  const std::optional<uint64_t> hour = parse_number(parts[0]);
  const std::optional<uint64_t> minute = parse_number(parts[1]);
  if (!hour || !minute || *minute >= 60 || *hour * 60 + *minute > RateSchedule::kMinutesInDay)
    return std::nullopt;
  return static_cast<uint16_t>(*hour * 60 + *minute);
}

void read_hours(const Value& value, RateSchedule::Line& line) {
  const std::string text = value.text();
  const std::vector<std::string_view> ends = split(text, '-');
  const std::optional<uint16_t> from = parse_minute_of_day(ends.front());
  const std::optional<uint16_t> until = parse_minute_of_day(ends.back());
  if (ends.size() != 2 || !from || !until || *from == RateSchedule::kMinutesInDay)
    value.fail(fmt::format("'{}' is not a range of hours, as in 08:00-18:00 or 22:00-06:00", text));
  if (*from == *until) value.fail("it ends when it begins; for the whole day, leave it out");
  line.from = *from;
  line.until = *until;
}

// Of {days: sat,sun}, YAML makes the value sat and a key without one.
std::vector<std::string> days_taken_for_keys(const Value& line) {
  std::vector<std::string> names;
  bool follows_days = false;
  for (const auto& [key, value] : line.entries()) {
    const bool is_day = follows_days && value.list().empty() && parse_days(key.text());
    if (is_day) names.push_back(key.text());
    follows_days = is_day || key.text() == "days";
  }
  return names;
}

RateSchedule::Line read_schedule_line(const Value& value) {
  if (!value.is_mapping())
    value.fail("expected a line such as {days: mon-fri, hours: 08:00-18:00, rate: 2Mbit}");
  const std::vector<std::string> more_days = days_taken_for_keys(value);
  std::vector<std::string_view> known{"days", "hours", "rate"};
  known.insert(known.end(), more_days.begin(), more_days.end());
  const Section section = value.section(known);
  RateSchedule::Line line;
  if (const Value* days = section.find("days")) line.days = read_days(*days);
  for (const std::string& name : more_days) line.days |= *parse_days(name);
  if (const Value* hours = section.find("hours")) read_hours(*hours, line);
  line.rate = read_limit(section.require("rate"));
  return line;
}

std::string show_schedule_line(const RateSchedule::Line& line) {
  std::vector<std::string_view> days;
  for (size_t day = 0; day < kDayNames.size(); ++day) {
    if ((line.days >> day & 1) != 0) days.push_back(kDayNames[day].substr(0, kShortDayLetters));
  }
  return fmt::format(R"({{days: [{}], hours: "{:02}:{:02}-{:02}:{:02}", rate: {}}})", fmt::join(days, ", "),
                     line.from / 60, line.from % 60, line.until / 60, line.until % 60, show_limit(line.rate));
}

}  // namespace

traffic::Rate read_limit(const Value& value) {
  if (lower_case(value.text()) == "none") return 0;
  constexpr std::string_view kOrNone = "; for no limit, write none";
  const Result<uint64_t> rate = parse_rate(value.text());
  if (!rate) {
    const bool may_mean_none =
        value.text() == "0" || std::isalpha(static_cast<uint8_t>(value.text()[0])) != 0;
    value.fail(fmt::format("{}{}", rate.reason(), may_mean_none ? kOrNone : ""));
  }
  if (*rate < kLowestLimit || *rate > kHighestLimit)
    value.fail(fmt::format("it must be from {} to {}{}", show_limit(kLowestLimit), show_limit(kHighestLimit),
                           kOrNone));
  return *rate;
}

RateSchedule read_schedule(const Value& value) {
  RateSchedule schedule;
  if (value.is_list() || value.is_mapping()) {
    for (const Value& item : value.list()) schedule.lines.push_back(read_schedule_line(item));
  } else if (const traffic::Rate rate = read_limit(value); rate > 0) {
    schedule.lines.push_back({.rate = rate});
  }
  return schedule;
}

std::string show_limit(traffic::Rate limit) {
  if (limit == 0) return "none";
  if (limit % kKbit != 0 && limit % kMiB == 0) return fmt::format("{}MiB/s", limit / kMiB);
  if (limit % kGbit == 0) return fmt::format("{}Gbit", limit / kGbit);
  if (limit >= kMbit) return fmt::format("{}Mbit", static_cast<double>(limit) / kMbit);
  return fmt::format("{}kbit", static_cast<double>(limit) / kKbit);
}

std::string show_schedule(const RateSchedule& schedule) {
  if (schedule.lines.empty()) return show_limit(0);
  const traffic::Rate first = schedule.lines[0].rate;
  if (first > 0 && schedule.lines == std::vector<RateSchedule::Line>{{.rate = first}})
    return show_limit(first);
  std::vector<std::string> lines;
  lines.reserve(schedule.lines.size());
  for (const RateSchedule::Line& line : schedule.lines) lines.push_back(show_schedule_line(line));
  return fmt::format("[{}]", fmt::join(lines, ", "));
}

}  // namespace splaygate::config
