#pragma once

#include <string>
#include <vector>

namespace splaygate::config {

inline constexpr size_t kMaxNesting = 32;

// Prepares what a person typed for yaml-cpp, line for line. It drops comments, and puts IPv6 addresses in the
// quotes that YAML wants. What yaml-cpp would misread, or blame on another line, throws an Error that quotes
// nothing, since any text may be a secret. What may be meant as it stands adds to `warnings`.
std::string lint_yaml(const std::string& file, std::string_view text, std::vector<std::string>& warnings);

[[noreturn]] void fail_at(const std::string& file, int line, std::string_view why);

}  // namespace splaygate::config
