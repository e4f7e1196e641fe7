#include "tools/splayctl/actions.h"

#include <fmt/core.h>

#include "base/extent.h"
#include "base/text.h"
#include "tools/splayctl/cells.h"
#include "tools/splayctl/progress_bar.h"

namespace splaygate::ctl {
namespace {

// For a step that moves megabytes, perhaps under a low limit. The daemon fails it if nothing moves.
constexpr std::chrono::hours kPatienceWithTheLink(24);

// For a daemon of an earlier release, which has no jobs and caches what is warmed in memory first.
Json warm_in_steps(const std::string& socket_path, const Call& call, const Json& status) {
  const std::string volume = call.text("VOLUME");
  if (call.has("--path") || call.has("--detach"))
    throw std::runtime_error(
        "the running splaygate is of an earlier release, which cannot do that; restart it");
  // This also refuses a volume that is not there.
  const Json hot =
      ask_daemon(socket_path, {{"verb", "volume hot"}, {"volume", volume}, {"count", UINT32_MAX}});
  const Json size = newer(entry_named(status.at("volumes"), volume), "size_bytes");
  if (size.is_null()) throw std::runtime_error("the volume is not online here; 'splayctl status' says why");
  std::vector<Extent> ranges;
  for (const Json& range : hot.at("ranges")) ranges.push_back({range.at("offset"), range.at("bytes")});
  if (!call.has("--hot"))
    ranges = {Extent::between(call.size("--offset").value_or(0), size)
                  .first(call.size("--length").value_or(UINT64_MAX))};

  const uint64_t room =
      call.has("--length") ? UINT64_MAX : status.at("cache").at("memory_bytes").get<uint64_t>();
  uint64_t wanted = 0;
  uint64_t done = 0;
  for (const Extent range : ranges) {
    wanted += range.length;
    const Extent part = range.first(room - done);
    for (uint64_t i = 0; i < part.pieces(kMiB * 8); ++i) {
      const Extent step = part.piece(i, kMiB * 8);
      ask_daemon(
          socket_path,
          {{"verb", "volume warm"}, {"volume", volume}, {"offset", step.offset}, {"bytes", step.length}},
          kPatienceWithTheLink);
    }
    done += part.length;
  }
  const Json disk = newer(status.at("cache"), "disk");
  return {{"volume", volume},
          {"warmed_bytes", done},
          {"left_out_bytes", wanted - done},
          {"outlasts_restart", !disk.is_null() && disk.at("problem").is_null()}};
}

uint64_t migrated(const std::string& socket_path, const char* figure) {
  const Json stats = ask_daemon(socket_path, {{"verb", "stats"}});
  uint64_t bytes = 0;
  for (const Json& volume : stats.at("volumes"))
    bytes += volume.at("chain").at("migration").at(figure).get<uint64_t>();
  return bytes;
}

// Repeats the request until it is done. Returns how much was destaged meanwhile.
uint64_t await_drain(const std::string& socket_path, Json request) {
  using Clock = std::chrono::steady_clock;
  uint64_t before = 0;
  const Json status = ask_daemon(socket_path, {{"verb", "status"}});
  for (const Json& volume : status.at("volumes")) {
    if (volume.at("name") == request.at("volume")) before = volume.value("destaged_bytes", uint64_t{0});
  }
  Json step = ask_daemon(socket_path, request);
  // The journal may be another node's. A daemon of an earlier release has only its own, and does not say.
  before = step.value("destaged_before_bytes", before);
  const auto destaged = [&] { return step.at("destaged_bytes").get<uint64_t>() - before; };
  request["mark"] = step.at("mark");
  const ProgressBar bar(destaged() + step.at("dirty_bytes").get<uint64_t>());
  for (Clock::time_point moved = Clock::now(); step.at("done") == false; bar.show(destaged())) {
    const uint64_t so_far = destaged();
    step = ask_daemon(socket_path, request);
    if (destaged() != so_far) moved = Clock::now();
    if (step.at("done") == true || seconds_of(Clock::now() - moved) < step.at("patience_seconds")) continue;
    throw std::runtime_error(fmt::format(
        "{} are still dirty, and splaygate goes on trying: {}",
        format_size(step.at("dirty_bytes").get<uint64_t>()),
        step.at("problem").is_null() ? "the origin does not answer" : step.at("problem").get<std::string>()));
  }
  return destaged();
}

}  // namespace

Json flush_volume(const std::string& socket_path, const std::string& volume) {
  return {{"volume", volume},
          {"destaged_bytes", await_drain(socket_path, {{"verb", "volume flush"}, {"volume", volume}})}};
}

Json change_mode(const std::string& socket_path, const std::string& volume, const std::string& mode) {
  const uint64_t destaged =
      await_drain(socket_path, {{"verb", "volume mode"}, {"volume", volume}, {"mode", mode}});
  return {{"volume", volume}, {"mode", mode}, {"destaged_bytes", destaged}, {"outlasts_restart", false}};
}

Json move_role(const Call& call) {
  // It can take two of the longest leases.
  constexpr std::chrono::minutes kPatience{30};
  const Json request{{"verb", call.verb},
                     {"volume", call.text("VOLUME")},
                     {"node", call.text("NODE")},
                     {"force", call.has("--force")}};
  // The default socket would be another daemon's, once this one has stopped.
  const std::string socket_path = call.socket();
  Json result = ask_daemon(socket_path, request, kPatience);
  for (const ProgressBar line(0); !result.at("waiting_for").is_null();) {
    line.say(result.at("waiting_for"));
    result = ask_daemon(socket_path, request, kPatience);
  }
  result.erase("waiting_for");
  return result;
}

Json range_fields(const Call& call) {
  Json fields = Json::object();
  if (call.has("--offset")) fields["offset"] = *call.size("--offset");
  if (call.has("--length")) fields["length"] = *call.size("--length");
  return fields;
}

// The daemon ends a job that is not detached when nobody follows it any more.
Json warm_volume(const Call& call) {
  const std::string socket_path = call.socket();
  if (const Json status = ask_daemon(socket_path, {{"verb", "status"}}); !status.contains("jobs"))
    return warm_in_steps(socket_path, call, status);
  const std::string path = call.text("--path");
  Json request = range_fields(call);
  request.update({{"verb", "job warm"},
                  {"volume", call.text("VOLUME")},
                  {"hot", call.has("--hot")},
                  {"detach", call.has("--detach")}});
  if (call.has("--path")) request["path"] = std::vector<uint8_t>(path.begin(), path.end());
  Json step = ask_daemon(socket_path, request);
  step["outlasts_restart"] = true;
  if (call.has("--detach")) return step;

  const Json follow{{"verb", "job follow"}, {"id", step.at("job")}};
  for (std::optional<ProgressBar> bar; (step = ask_daemon(socket_path, follow)).contains("id");) {
    if (!bar && step.at("total_bytes") > 0) bar.emplace(step.at("total_bytes").get<uint64_t>());
    if (bar) bar->show(step.at("done_bytes"));
  }
  return step;
}

// Initiators may go on filling the cache, so it stops after as many blocks as there were.
Json drain_node(const std::string& socket_path) {
  const std::string node = ask_daemon(socket_path, {{"verb", "chain show"}}).at("node");
  const auto blocks = ask_daemon(socket_path, {{"verb", "status"}}).at("cache").at("blocks").get<uint64_t>();
  const uint64_t sent_before = migrated(socket_path, "sent_bytes");
  const ProgressBar bar(blocks);
  uint64_t done = 0;
  for (uint64_t evicted = 1; done < blocks && evicted > 0; bar.show(done += evicted)) {
    evicted = ask_daemon(socket_path, {{"verb", "chain drain"}}, kPatienceWithTheLink)
                  .at("evicted_blocks")
                  .get<uint64_t>();
  }
  return {{"node", node},
          {"evicted_blocks", done},
          {"sent_bytes", migrated(socket_path, "sent_bytes") - sent_before},
          {"outlasts_restart", false}};
}

}  // namespace splaygate::ctl
