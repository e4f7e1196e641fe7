#include "gateway/admin/verbs.h"

#include "base/parallel.h"
#include "gateway/admin/reports.h"

namespace splaygate::admin {
namespace {

// splayctl does long work in steps, so that it can show progress and be interrupted.
constexpr uint64_t kMaxWarmStepBytes = 8 * kMiB;

std::string text_field(const Json& request, const char* name) {
  const auto found = request.find(name);
  return found != request.end() && found->is_string() ? found->get<std::string>() : std::string();
}

uint64_t number_field(const Json& request, const char* name) {
  const auto found = request.find(name);
  return found != request.end() && found->is_number_unsigned()
             ? std::min(found->get<uint64_t>(), kMaxVolumeBytes)
             : 0;
}

Failure no_volume(const std::string& name) {
  return {fmt::format("there is no volume '{}'; 'splayctl stats' lists them", printable(name))};
}

Task<Result<Json>> warm_step(const Daemon& daemon, const ServedVolume& volume, Extent wanted) {
  const DiskInfo* disk = volume.stages().disk();
  if (volume.caching() == nullptr)
    co_return Failure{"the volume is in pass-through mode, which caches nothing"};
  if (disk == nullptr) co_return Failure{"the volume is not online here; 'splayctl status' says why"};
  wanted = wanted.first(kMaxWarmStepBytes);
  const Extent range = Extent::between(round_down(wanted.offset, disk->sector_bytes),
                                       std::min(round_up(wanted.end(), disk->sector_bytes), disk->bytes));
  Parallel loads(daemon.scheduler());
  for (Extent rest = range; !rest.empty(); rest = rest.from(rest.offset + kMiB))
    loads.start(volume.caching()->load(rest.first(kMiB)));
  const Status status = co_await loads.finish();
  if (status != Status::kOk)
    co_return Failure{fmt::format("cannot read at {}: {}", range.offset, describe(status))};
  Json done;
  done["end"] = range.end();
  co_return done;
}

Task<Result<Json>> drain_step(Daemon& daemon) {
  chain::Node& node = *daemon.node();
  bool has_next = false;
  for (const auto& entry : node.volumes()) has_next = has_next || !entry.second->source().parent().empty();
  if (!has_next)
    co_return Failure{
        "this node has no next node to hand its blocks to: it is the home, or cut off, or has cached nothing "
        "for others"};
  Json step;
  const uint64_t evicted = co_await node.drain_some();
  step["evicted_blocks"] = evicted;
  step["blocks_left"] = daemon.cache().usage().blocks;
  co_return step;
}

Result<Json> accept_disk(ServedVolume& volume) {
  if (!volume.accept_other_disk())
    return Failure{
        "no other disk stands in the place of this volume's; 'splayctl status' says what is wrong, if "
        "anything"};
  return Json{{"volume", volume.settings().name}, {"accepted", true}};
}

Result<Json> report(Daemon& daemon, const std::string& verb, const Json& request) {
  const std::string name = text_field(request, "volume");
  if (verb == "status") return status_report(daemon);
  if (verb == "stats") {
    Json stats = stats_report(daemon, name);
    if (!name.empty() && stats["volumes"].empty()) return no_volume(name);
    return stats;
  }
  if (verb == "volume hot" || verb == "volume accept") {
    ServedVolume* volume = daemon.find_volume(name);
    if (volume == nullptr) return no_volume(name);
    if (verb == "volume accept") return accept_disk(*volume);
    return hot_report(*volume, number_field(request, "count"));
  }
  if (verb == "chain show") return topology_report(daemon);
  if (verb == "chain path") {
    const auto volume = daemon.node()->volumes().find(name);
    if (volume == daemon.node()->volumes().end()) return no_volume(name);
    return path_report(*daemon.node(), *volume->second);
  }
  return Failure{fmt::format("splaygate {} does not know the verb '{}'", SPLAYGATE_VERSION, printable(verb))};
}

Task<Result<Json>> run_verb(Daemon& daemon, const Json& request) {
  const std::string verb = text_field(request, "verb");
  if (verb.starts_with("chain ") && daemon.node() == nullptr)
    co_return Failure{"this node is in no chain: its file has no 'chain' section"};
  if (verb == "chain drain") co_return co_await drain_step(daemon);
  if (verb != "volume warm") co_return report(daemon, verb, request);
  const ServedVolume* volume = daemon.find_volume(text_field(request, "volume"));
  if (volume == nullptr) co_return no_volume(text_field(request, "volume"));
  const Extent range{number_field(request, "offset"), number_field(request, "bytes")};
  co_return co_await warm_step(daemon, *volume, range);
}

}  // namespace

Task<std::string> answer_request(Daemon& daemon, std::string request) {
  const Json parsed = Json::parse(request, nullptr, false);
  const Result<Json> result = co_await run_verb(daemon, parsed);
  Json answer;
  if (result) {
    answer["result"] = *result;
  } else {
    answer["error"] = result.reason();
  }
  co_return answer.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace splaygate::admin
