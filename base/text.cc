#include "base/text.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <numeric>
#include <span>
#include <utility>

#include "base/extent.h"

namespace splaygate {
namespace {

struct Unit {
  std::string_view name;
  uint64_t factor;
};

constexpr std::array<Unit, 17> kSizeUnits{{{"b", 1},
                                           {"k", kKiB},
                                           {"kb", kKiB},
                                           {"ki", kKiB},
                                           {"kib", kKiB},
                                           {"m", kMiB},
                                           {"mb", kMiB},
                                           {"mi", kMiB},
                                           {"mib", kMiB},
                                           {"g", kGiB},
                                           {"gb", kGiB},
                                           {"gi", kGiB},
                                           {"gib", kGiB},
                                           {"t", kTiB},
                                           {"tb", kTiB},
                                           {"ti", kTiB},
                                           {"tib", kTiB}}};
constexpr std::array<Unit, 5> kTimeUnits{{{"ms", 1'000'000},
                                          {"s", 1'000'000'000},
                                          {"m", 60'000'000'000},
                                          {"min", 60'000'000'000},
                                          {"h", 3'600'000'000'000}}};
// In bytes a second.
constexpr std::array<Unit, 12> kRateUnits{{{"kbit", 125},
                                           {"kbit/s", 125},
                                           {"kbps", 125},
                                           {"kib/s", kKiB},
                                           {"mbit", 125'000},
                                           {"mbit/s", 125'000},
                                           {"mbps", 125'000},
                                           {"mib/s", kMiB},
                                           {"gbit", 125'000'000},
                                           {"gbit/s", 125'000'000},
                                           {"gbps", 125'000'000},
                                           {"gib/s", kGiB}}};

// Only the case of its B sets MBps apart from Mbps, and Mib/s from MiB/s.
bool could_be_bits_or_bytes(std::string_view unit) {
  const std::string lower = lower_case(unit);
  if (lower.empty()) return true;
  if (lower.find_first_of("kmg") != 0) return false;
  const std::string rest = lower.substr(1);
  if (rest == "bps") return unit[1] == 'B';
  if (rest == "ib/s") return unit[2] == 'b';
  return rest.empty() || rest == "/s" || rest == "b" || rest == "b/s" || rest == "i" || rest == "ib";
}

Result<uint64_t> parse_quantity(std::string_view text, std::span<const Unit> units, std::string_view hint) {
  text = trimmed(text);
  const std::string_view digits = text.substr(0, text.find_first_not_of("0123456789."));
  double number = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number, std::chars_format::fixed);
  if (error != std::errc() || end != digits.end()) {
    return Failure{fmt::format("'{}' is not a positive number with a unit ({})", text, hint)};
  }
  if (text.substr(digits.size()).starts_with(','))
    return Failure{
        fmt::format("'{}' has a comma; write a fraction with a point, and thousands without either", text)};
  const std::string name = lower_case(trimmed(text.substr(digits.size())));
  if (name.empty()) return Failure{fmt::format("'{}' needs a unit ({})", text, hint)};
  for (const Unit& unit : units) {
    if (unit.name != name) continue;
    const double value = number * static_cast<double>(unit.factor);
    if (value >= 0x1p61) return Failure{fmt::format("'{}' is too large", text)};
    return static_cast<uint64_t>(std::llround(value));
  }
  return Failure{fmt::format("'{}' has an unknown unit (use {})", text, hint)};
}

size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j <= b.size(); ++j) {
      const size_t replaced = diagonal + (letter == b[j - 1] ? 0 : 1);
      diagonal = std::exchange(row[j], std::min({replaced, row[j] + 1, row[j - 1] + 1}));
    }
  }
  return row.back();
}

}  // namespace

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return lower;
}

std::string_view trimmed(std::string_view text) {
  constexpr std::string_view kBlank = " \t\r\n";
  const size_t first = text.find_first_not_of(kBlank);
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(kBlank) - first + 1);
}

std::vector<std::string_view> split(std::string_view text, char separator) {
  std::vector<std::string_view> parts;
  for (size_t at = text.find(separator); at != std::string_view::npos; at = text.find(separator)) {
    parts.push_back(text.substr(0, at));
    text.remove_prefix(at + 1);
  }
  parts.push_back(text);
  return parts;
}

std::string joined_problems(const std::string& first, const std::string& second) {
  return first + (first.empty() || second.empty() ? "" : "; ") + second;
}

std::string hex(Bytes bytes) { return fmt::format("{:02x}", fmt::join(bytes, "")); }

std::string printable(std::string_view text) {
  std::string safe;
  for (const char c : text) {
    if (c >= ' ' && c <= '~') {
      safe += c;
    } else {
      safe += fmt::format("\\x{:02x}", static_cast<uint8_t>(c));
    }
  }
  return safe;
}

std::optional<uint64_t> parse_number(std::string_view text, int base) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number, base);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return number;
}

Result<uint64_t> parse_size(std::string_view text) {
  return parse_quantity(text, kSizeUnits, "KiB, MiB, GiB or TiB");
}

Result<Duration> parse_duration(std::string_view text) {
  const Result<uint64_t> nanoseconds = parse_quantity(text, kTimeUnits, "ms, s, m or h");
  if (!nanoseconds) return nanoseconds.failure();
  return Duration(static_cast<int64_t>(*nanoseconds));
}

Result<uint64_t> parse_rate(std::string_view text) {
  text = trimmed(text);
  const std::string_view digits = text.substr(0, text.find_first_not_of("0123456789."));
  const std::string_view unit = trimmed(text.substr(digits.size()));
  if (digits.empty() || !could_be_bits_or_bytes(unit))
    return parse_quantity(text, kRateUnits, "kbit, Mbit, Gbit or MiB/s");
  if (unit.empty()) return Failure{fmt::format("'{}' needs a unit, as in 20Mbit or 2MiB/s", text)};
  const auto prefix = static_cast<char>(std::toupper(unit[0]));
  return Failure{
      fmt::format("'{0}' could mean bits or bytes; write {1}{2}bit for bits, or {1}{3}iB/s for bytes", text,
                  digits, prefix == 'K' ? 'k' : prefix, prefix)};
}

std::string format_size(uint64_t bytes) {
  constexpr std::array kNames{"B", "KiB", "MiB", "GiB", "TiB", "PiB"};
  auto value = static_cast<double>(bytes);
  size_t unit = 0;
  for (; value >= 1024 && unit + 1 < kNames.size(); ++unit) value /= 1024;
  return fmt::format("{:.{}f} {}", value, value == std::floor(value) ? 0 : 1, kNames[unit]);
}

std::string format_duration(Duration duration) {
  const double seconds = seconds_of(duration);
  if (duration == Duration::zero()) return "0 s";
  if (seconds < 0.9995e-3) return fmt::format("{:.3g} us", seconds * 1e6);
  if (seconds < 0.9995) return fmt::format("{:.3g} ms", seconds * 1e3);
  if (seconds < 120) return fmt::format("{:.3g} s", seconds);
  if (seconds < 7200) return fmt::format("{:.0f} min", seconds / 60);
  return fmt::format("{:.1f} h", seconds / 3600);
}

std::string format_rate(uint64_t bytes_per_second) {
  constexpr std::array kNames{"bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s"};
  double value = 8 * static_cast<double>(bytes_per_second);
  size_t unit = 0;
  for (; value >= 999.5 && unit + 1 < kNames.size(); ++unit) value /= 1000;
  return fmt::format("{:.3g} {}", value, kNames[unit]);
}

bool consists_of(std::string_view text, std::string_view punctuation) {
  return std::all_of(text.begin(), text.end(), [&](char c) {
    return std::isalnum(static_cast<unsigned char>(c)) != 0 || punctuation.find(c) != std::string_view::npos;
  });
}

Result<std::string> parse_name(std::string_view text) {
  constexpr size_t kMaxNameBytes = 64;
  if (text.empty() || text.size() > kMaxNameBytes || !consists_of(text, ".-_")) {
    return Failure{fmt::format("'{}' is not a name: use up to {} letters, digits, '.', '-' and '_'", text,
                               kMaxNameBytes)};
  }
  return std::string(text);
}

std::string suggestion(std::string_view wrong, std::span<const std::string_view> names) {
  if (names.empty()) return {};
  const std::string lower = lower_case(wrong.substr(0, 100));
  const auto distance = [&](std::string_view name) { return edit_distance(lower, lower_case(name)); };
  const std::string_view nearest = *std::ranges::min_element(names, {}, distance);
  if (distance(nearest) <= std::max<size_t>(2, nearest.size() / 3)) {
    return fmt::format("; did you mean '{}'?", nearest);
  }
  return fmt::format("; expected one of: {}", fmt::join(names, ", "));
}

}  // namespace splaygate
