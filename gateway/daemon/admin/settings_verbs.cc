#include "gateway/daemon/admin/settings_verbs.h"

#include <fmt/format.h>

#include "gateway/config/fields.h"
#include "gateway/daemon/admin/volume_verbs.h"

namespace splaygate::admin {

Task<Result<Json>> run_reload(Daemon& daemon) {
  const Result<reload::Report> outcome = co_await daemon.reloader().reload();
  if (!outcome) co_return Failure{printable(outcome.reason())};
  co_return Json{{"file", daemon.settings().file},
                 {"applied", outcome->applied},
                 {"warnings", outcome->warnings},
                 {"durable", !outcome->lost_writes},
                 {"needs_restart", outcome->needs_restart}};
}

Task<Result<Json>> resize_cache(Daemon& daemon, const Json& request) {
  const uint64_t previous = daemon.settings().memory_bytes;
  const Result<uint64_t> bytes = config::parse_memory(text_field(request, "size"), [](std::string_view) {});
  std::optional<Failure> failure;
  if (bytes) {
    failure = co_await daemon.reloader().resize_cache(*bytes);
  } else {
    failure = bytes.failure();
  }
  if (failure)
    co_return Failure{
        fmt::format("cannot resize the cache: {}; nothing changed", printable(failure->reason))};
  co_return Json{{"memory_bytes", *bytes}, {"previous_bytes", previous}, {"outlasts_restart", false}};
}

Result<Json> set_cache_policy(Daemon& daemon, const Json& request) {
  const auto& names = blockcache::kPolicyNames;
  const std::string name = lower_case(text_field(request, "policy"));
  const auto* found = std::find(names.begin(), names.end(), name);
  if (found == names.end())
    return Failure{
        fmt::format("there is no policy '{}'; choose one of {}", printable(name), fmt::join(names, ", "))};
  const std::string_view previous = names[static_cast<size_t>(daemon.settings().policy)];
  daemon.reloader().set_cache_policy(static_cast<blockcache::PolicyKind>(found - names.begin()));
  return Json{{"policy", name}, {"previous", previous}, {"outlasts_restart", false}};
}

}  // namespace splaygate::admin
