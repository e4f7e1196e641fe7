// blkparse's default output: device, CPU, sequence, seconds, process, action, RWBS, sector + count, name.

#include <algorithm>
#include <array>

#include "base/text.h"
#include "tools/splaysim/trace_formats.h"

namespace splaygate::sim {
namespace {

constexpr uint64_t kBlktraceSectorBytes = 512;

bool is_device_number(std::string_view word) {
  const std::vector<std::string_view> parts = split(word, ',');
  return parts.size() == 2 && parse_number(parts[0]) && parse_number(parts[1]);
}

// The notes that blkparse prints before and after the events.
bool is_blkparse_note(std::string_view line) {
  constexpr std::array<std::string_view, 12> kStarts{"input file", "cpu",   "total",      "read",
                                                     "write",      "io un", "pc ",        "throughput",
                                                     "events",     "skips", "trace star", "timer unplugs"};
  return std::any_of(kStarts.begin(), kStarts.end(), [&](auto start) { return line.starts_with(start); });
}

uint64_t nanoseconds_in(std::string_view seconds) {
  const size_t point = std::min(seconds.find('.'), seconds.size());
  std::string fraction(seconds.substr(std::min(point + 1, seconds.size())));
  fraction.resize(9, '0');
  const std::optional<uint64_t> whole = parse_number(seconds.substr(0, point));
  const std::optional<uint64_t> part = parse_number(fraction);
  if (!whole || !part) reject_field(seconds, "time", "a number of seconds");
  return *whole * std::nano::den + *part;
}

uint64_t bytes_in_sectors(std::string_view sectors, std::string_view what) {
  return std::min(number_field(sectors, what), kMaxVolumeBytes / kBlktraceSectorBytes + 1) *
         kBlktraceSectorBytes;
}

std::optional<Request::Kind> rwbs_kind(std::string_view rwbs) {
  if (rwbs.find('d') != std::string_view::npos) return Request::Kind::kDiscard;
  if (rwbs.find('w') != std::string_view::npos) return Request::Kind::kWrite;
  if (rwbs.find('r') != std::string_view::npos) return Request::Kind::kRead;
  return std::nullopt;
}

class BlkparseFormat final : public TraceFormat {
 public:
  std::optional<Record> parse(std::string_view line) override {
    const std::string lower = lower_case(line);
    const std::vector<std::string_view> words = words_of(lower);
    if (!is_device_number(words[0])) {
      if (is_blkparse_note(lower)) return std::nullopt;
      reject_field(words[0], "device", "major,minor");
    }
    if (words.size() < 7) throw BadInput("the event is cut short");
    const std::string_view action = words[5];
    if (action != "q" && action != "d" && action != "c") return std::nullopt;
    const std::optional<Request::Kind> kind = rwbs_kind(words[6]);
    if (!kind || carries_no_sectors(words)) return std::nullopt;
    if (words.size() < 10 || words[8] != "+") throw BadInput("'sector + count' is missing");

    Record record{*kind,
                  {bytes_in_sectors(words[7], "sector"), bytes_in_sectors(words[9], "sector count")},
                  std::string(words[0]),
                  nanoseconds_in(words[3])};
    if (!counts(action[0])) return std::nullopt;
    return record;
  }

 private:
  // Flushes and passed-through commands have a name or a payload where the count would be.
  static bool carries_no_sectors(const std::vector<std::string_view>& words) {
    const auto opens = [&](size_t i) {
      return i < words.size() && (words[i][0] == '[' || words[i][0] == '(');
    };
    return opens(7) || opens(8);
  }

  // A request is queued, dispatched and completed, and a trace may be filtered to any of these. Only the
  // earliest stage seen so far counts.
  bool counts(char action) {
    const size_t stage = std::string_view("qdc").find(action);
    earliest_stage_ = std::min(earliest_stage_, stage);
    return stage == earliest_stage_;
  }

  size_t earliest_stage_ = SIZE_MAX;
};

}  // namespace

std::unique_ptr<TraceFormat> blkparse_format(std::string_view first_line) {
  const std::vector<std::string_view> words = words_of(first_line);
  if (!is_device_number(words[0]) && !lower_case(first_line).starts_with("input file")) return nullptr;
  return std::make_unique<BlkparseFormat>();
}

}  // namespace splaygate::sim
