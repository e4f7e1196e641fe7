#include <fmt/core.h>

#include "base/text.h"
#include "tools/splayctl/verbs.h"

namespace splaygate::ctl {
namespace {

constexpr Duration kShortestInterval = std::chrono::milliseconds(100);
constexpr Duration kLongestInterval = std::chrono::hours(24);

Result<uint64_t> size_in(const std::string& text) { return parse_size(text == "0" ? "0B" : text); }

// A bare number is seconds, as for watch and iostat.
Result<Duration> interval_in(const std::string& text) {
  const bool bare = !text.empty() && text.find_first_not_of("0123456789.") == std::string::npos;
  Result<Duration> interval = parse_duration(bare ? text + 's' : text);
  if (interval && (*interval < kShortestInterval || *interval > kLongestInterval))
    return Failure{fmt::format("'{}' is not between 100ms and 24h", text)};
  return interval;
}

template <class T>
std::string reason_against(const Result<T>& result) {
  return result ? "" : result.reason();
}

}  // namespace

std::string objection_to(const Parameter& parameter, const std::string& text) {
  switch (parameter.kind) {
    case Parameter::Kind::kSize: return reason_against(size_in(text));
    case Parameter::Kind::kInterval: return reason_against(interval_in(text));
    case Parameter::Kind::kCount:
      return parse_number(text) ? "" : fmt::format("'{}' is not a whole number", text);
    default: return {};
  }
}

std::optional<uint64_t> Call::size(const std::string& name) const {
  return has(name) ? std::optional(*size_in(text(name))) : std::nullopt;
}

std::optional<uint64_t> Call::count(const std::string& name) const { return parse_number(text(name)); }

std::optional<Duration> Call::interval(const std::string& name) const {
  return has(name) ? std::optional(*interval_in(text(name))) : std::nullopt;
}

Json Call::ask(Json more) const {
  more.emplace("verb", verb);
  if (has("VOLUME")) more["volume"] = text("VOLUME");
  return ask_daemon(socket(), more);
}

int Call::show(const Json& result, Render render, const char* verdict) const {
  fmt::print("{}", has("--json") ? result.dump(2, ' ', false, Json::error_handler_t::replace) + '\n'
                                 : render(result));
  return verdict != nullptr && result.at(verdict) == false ? kFailure : 0;
}

}  // namespace splaygate::ctl
