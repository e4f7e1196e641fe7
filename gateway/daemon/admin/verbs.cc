#include "gateway/daemon/admin/verbs.h"

#include "gateway/daemon/admin/job_verbs.h"
#include "gateway/daemon/admin/settings_verbs.h"
#include "gateway/daemon/admin/topology_verbs.h"
#include "gateway/daemon/admin/volume_verbs.h"
#include "gateway/daemon/checkpoint.h"

namespace splaygate::admin {
namespace {

Task<Result<Json>> drain_step(Daemon& daemon) {
  chain::Node& node = *daemon.node();
  const auto has_next = [](const auto& entry) { return !entry.second->source().parent().empty(); };
  if (std::ranges::none_of(node.volumes().all(), has_next))
    co_return Failure{
        "this node has no next node to hand its blocks to: it is the home, or cut off, or has cached nothing "
        "for others"};
  const uint64_t evicted = co_await node.drain_some();
  co_return Json{{"evicted_blocks", evicted}, {"blocks_left", daemon.cache().usage().blocks}};
}

Task<Result<Json>> checkpoint_step(Daemon& daemon, const Json& request) {
  // In the order of CheckpointStep::Kind.
  constexpr std::array<std::string_view, 5> kSteps{"begin", "drain", "freeze", "renew", "release"};
  const auto* kind = std::ranges::find(kSteps, text_field(request, "step"));
  CheckpointStep step{number_field(request, "checkpoint"),
                      static_cast<CheckpointStep::Kind>(kind - kSteps.begin())};
  for (const Json& name : request.value("volumes", Json::array())) {
    if (name.is_string()) step.volumes.push_back(name);
  }
  if (kind == kSteps.end() || step.checkpoint == 0 || step.volumes.empty())
    co_return Failure{"a checkpoint needs a number, a step and volumes"};
  const Result<CheckpointProgress> progress = co_await take_step(daemon.volume_set(), std::move(step));
  if (!progress) co_return progress.failure();
  co_return Json{{"done", progress->is_done},
                 {"dirty_bytes", progress->dirty_bytes},
                 {"destaged_bytes", progress->destaged_bytes},
                 {"problem", text_or_null(progress->problem)}};
}

Result<Json> report(const Daemon& daemon, const std::string& verb, const Json& request) {
  const std::string name = text_field(request, "volume");
  if (verb == "status") return status_report(daemon);
  if (verb == "fleet") return fleet_report(daemon);
  if (verb == "stats") {
    Json stats = stats_report(daemon, name);
    if (!name.empty() && stats["volumes"].empty()) return no_volume(name);
    return stats;
  }
  if (verb == "chain show") return topology_report(daemon);
  if (verb == "chain path") {
    const auto volume = daemon.node()->volumes().all().find(name);
    if (volume == daemon.node()->volumes().all().end()) return no_volume(name);
    return path_report(*daemon.node(), *volume->second);
  }
  return unknown_verb(verb);
}

Task<Result<Json>> run_verb(Daemon& daemon, const Json& request) {
  const std::string verb = text_field(request, "verb");
  if (verb.starts_with("chain ") && daemon.node() == nullptr)
    co_return Failure{"this node is in no chain: its file has no 'chain' section"};
  if (verb == "chain drain") co_return co_await drain_step(daemon);
  if (is_topology_verb(verb)) co_return co_await run_topology_verb(daemon, request);
  if (verb.starts_with("job ")) co_return co_await run_job_verb(daemon, request);
  if (verb == "status" || verb == "fleet") co_await daemon.census().take();
  if (verb == "reload") co_return co_await run_reload(daemon);
  if (verb == "cache resize") co_return co_await resize_cache(daemon, request);
  if (verb == "cache policy") co_return set_cache_policy(daemon, request);
  if (verb == "volume checkpoint") co_return co_await checkpoint_step(daemon, request);
  if (!verb.starts_with("volume ")) co_return report(daemon, verb, request);
  VolumeStack* volume = daemon.find_volume(text_field(request, "volume"));
  if (volume == nullptr) co_return no_volume(text_field(request, "volume"));
  if (volume->leaving)
    co_return Failure{
        fmt::format("a reload is removing volume {}; wait for that to end", volume->settings().name)};
  const VolumeStack::Hold hold(*volume);
  co_return co_await run_volume_verb(*volume, request);
}

}  // namespace

Task<std::string> answer_request(Daemon& daemon, std::string request) {
  const Json parsed = Json::parse(request, nullptr, false);
  const Result<Json> result = co_await run_verb(daemon, parsed);
  const Json answer = result ? Json{{"result", *result}} : Json{{"error", result.reason()}};
  co_return answer.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace splaygate::admin
