#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "base/slice.h"
#include "base/time.h"

namespace splaygate {

std::string lower_case(std::string_view text);
std::string_view trimmed(std::string_view text);
std::vector<std::string_view> split(std::string_view text, char separator);
// Both with a semicolon between them, or the one that is not empty.
std::string joined_problems(const std::string& first, const std::string& second);
std::string hex(Bytes bytes);

// `text` with each byte outside printable ASCII written as \xNN: safe in a log, a terminal or JSON.
std::string printable(std::string_view text);

// Whether it has only letters, digits and `punctuation`.
bool consists_of(std::string_view text, std::string_view punctuation);
// "; did you mean 'x'?" if one of `names` is close to `wrong`, and otherwise a list of them.
std::string suggestion(std::string_view wrong, std::span<const std::string_view> names);

// Takes the reason to doubt a value that a parser accepts.
using Warn = std::function<void(std::string_view)>;

// Of a node or a volume.
Result<std::string> parse_name(std::string_view text);
// The whole of `text` as an unsigned number.
std::optional<uint64_t> parse_number(std::string_view text, int base = 10);

// "256MiB", "1.5 gb", "64k". All units are binary, and one is required.
Result<uint64_t> parse_size(std::string_view text);
// "500ms", "60s", "1.5 m", "2h".
Result<Duration> parse_duration(std::string_view text);
// In bytes a second, from "20Mbit", "1.5 Gbps" or "2MiB/s". Bits have decimal prefixes. A unit that could
// mean either is refused.
Result<uint64_t> parse_rate(std::string_view text);

std::string format_size(uint64_t bytes);
std::string format_duration(Duration duration);
// In bits, as lines are sold.
std::string format_rate(uint64_t bytes_per_second);

}  // namespace splaygate
