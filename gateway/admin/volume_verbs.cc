#include "gateway/admin/volume_verbs.h"

#include "base/parallel.h"
#include "base/text.h"
#include "chain/errands.h"

namespace splaygate::admin {
namespace {

constexpr uint64_t kMaxWarmStepBytes = 8 * kMiB;
constexpr Duration kDrainStepTime = std::chrono::milliseconds(250);
constexpr Duration kSalvageTime = std::chrono::seconds(60);

uint64_t number_field(const Json& request, const char* name) {
  const auto found = request.find(name);
  return found != request.end() && found->is_number_unsigned()
             ? std::min(found->get<uint64_t>(), kMaxVolumeBytes)
             : 0;
}

Task<Result<Json>> warm_step(Scheduler& scheduler, const ServedVolume& volume, Extent wanted) {
  const DiskInfo* disk = volume.stages().disk();
  if (volume.caching() == nullptr)
    co_return Failure{"the volume is in pass-through mode, which caches nothing"};
  if (disk == nullptr) co_return Failure{"the volume is not online here; 'splayctl status' says why"};
  wanted = wanted.first(kMaxWarmStepBytes);
  const Extent range = Extent::between(round_down(wanted.offset, disk->sector_bytes),
                                       std::min(round_up(wanted.end(), disk->sector_bytes), disk->bytes));
  Parallel loads(scheduler);
  for (Extent rest = range; !rest.empty(); rest = rest.from(rest.offset + kMiB))
    loads.start(volume.caching()->load(rest.first(kMiB)));
  const Status status = co_await loads.finish();
  if (status != Status::kOk)
    co_return Failure{fmt::format("cannot read at {}: {}", range.offset, describe(status))};
  Json done;
  done["end"] = range.end();
  co_return done;
}

Result<Json> accept_disk(ServedVolume& volume) {
  if (!volume.accept_other_disk())
    return Failure{
        "no other disk stands in the place of this volume's; 'splayctl status' says what is wrong, if "
        "anything"};
  return Json{{"volume", volume.settings().name}, {"accepted", true}};
}

Failure failed(const ServedVolume& volume, std::string_view what, Status status) {
  const std::string problem = volume.problem();
  return {fmt::format("volume {}: cannot {}: {}", volume.settings().name, what,
                      problem.empty() ? std::string(describe(status)) : printable(problem))};
}

// `status` is that of a wait for the journal, which times out while there is more to do.
Result<Json> drain_progress(const ServedVolume& volume, Status status, uint64_t mark) {
  if (status != Status::kOk && status != Status::kUnreachable)
    return failed(volume, "drain its journal", status);
  const journal::WriteBack::Figures figures =
      volume.write_back() != nullptr ? volume.write_back()->figures() : journal::WriteBack::Figures();
  return Json{{"done", status == Status::kOk},
              {"mark", mark},
              {"dirty_bytes", figures.dirty_bytes},
              {"destaged_bytes", figures.destaged_bytes},
              {"problem", text_or_null(volume.problem())},
              {"patience_seconds", seconds_of(volume.settings().origin_timeout)}};
}

// The first step takes a mark, so that later writes cannot keep it from ending.
Task<Result<Json>> flush_step(Scheduler& scheduler, ServedVolume& volume, const Json& request) {
  journal::WriteBack* write_back = volume.write_back();
  if (!request.contains("mark")) {
    const Status status = co_await volume.unit().flush(0, false);
    if (status != Status::kOk) co_return failed(volume, "flush", status);
  }
  if (write_back == nullptr) co_return drain_progress(volume, Status::kOk, 0);
  const uint64_t mark = request.contains("mark") ? std::min(number_field(request, "mark"), write_back->mark())
                                                 : write_back->mark();
  const Status status = co_await write_back->destaged(mark, scheduler.now() + kDrainStepTime);
  co_return drain_progress(volume, status, mark);
}

Task<Result<Json>> mode_step(Scheduler& scheduler, ServedVolume& volume, const std::string& name) {
  const auto* found = std::find(volume::kWriteModeNames.begin(), volume::kWriteModeNames.end(), name);
  if (found == volume::kWriteModeNames.end())
    co_return Failure{fmt::format("there is no mode '{}'", printable(name))};
  const auto mode = static_cast<volume::WriteMode>(found - volume::kWriteModeNames.begin());
  if (std::optional<Failure> refusal = volume.set_mode(mode)) co_return std::move(*refusal);
  Status status = Status::kOk;
  if (mode != volume::WriteMode::kWriteBack && volume.write_back() != nullptr)
    status = co_await volume.write_back()->disable(scheduler.now() + kDrainStepTime);
  co_return drain_progress(volume, status, 0);
}

Task<Result<Json>> refresh(ServedVolume& volume) {
  const Status status = co_await volume.refresh();
  if (status == Status::kUnsupported)
    co_return Failure{"a node on the way to the home is of a release without this"};
  if (status != Status::kOk) co_return failed(volume, "refresh", status);
  Json result;
  result["volume"] = volume.settings().name;
  result["refreshed"] = true;
  co_return result;
}

Task<Result<Json>> salvage(Scheduler& scheduler, ServedVolume& volume, bool discard) {
  journal::WriteBack* write_back = volume.write_back();
  if (write_back == nullptr || write_back->problem().empty())
    co_return Failure{"its journal has no problem, so there is nothing to salvage or give up"};
  const Time deadline = scheduler.now() + kSalvageTime;
  Task<Result<journal::Loss>> action =
      discard ? write_back->discard(deadline) : write_back->salvage(deadline);
  const Result<journal::Loss> loss = co_await action;
  if (!loss) co_return loss.failure();
  Json result;
  result["volume"] = volume.settings().name;
  result["salvaged_bytes"] = loss->salvaged_bytes;
  result["records_given_up"] = loss->records_given_up;
  result["summary"] = loss->summary;
  co_return result;
}

Task<Result<Json>> move_role(ServedVolume& volume, bool of_home, const Json& request) {
  chain::Volume* chained = volume.chained();
  if (chained == nullptr)
    co_return Failure{"this node is in no chain, so it is home and owner of its volumes"};
  const chain::Roles before = chained->roles();
  const bool force = request.contains("force") && request["force"] == true;
  Task<chain::Outcome> moving =
      (of_home ? chain::move_home : chain::move_owner)(*chained, text_field(request, "node"), force);
  const chain::Outcome outcome = co_await moving;
  if (outcome.status != Status::kOk && outcome.status != Status::kBusy)
    co_return Failure{fmt::format("volume {}: {}", volume.settings().name, printable(outcome.text))};
  Json result = roles_report(*chained);
  for (const char* local : {"parent", "children", "failover"}) result.erase(local);
  result["volume"] = volume.settings().name;
  result["previous"] = text_or_null(of_home ? before.home : before.owner);
  result["waiting_for"] = text_or_null(printable(outcome.text));
  result["elected"] = volume.settings().homes.size() > 1;
  co_return result;
}

}  // namespace

std::string text_field(const Json& request, const char* name) {
  const auto found = request.find(name);
  return found != request.end() && found->is_string() ? found->get<std::string>() : std::string();
}

Failure unknown_verb(const std::string& verb) {
  return {fmt::format("splaygate {} does not know the verb '{}'", SPLAYGATE_VERSION, printable(verb))};
}

Task<Result<Json>> run_volume_verb(Scheduler& scheduler, ServedVolume& volume, const Json& request) {
  const std::string verb = text_field(request, "verb");
  if (verb == "volume hot") co_return hot_report(volume, number_field(request, "count"));
  if (verb == "volume accept") co_return accept_disk(volume);
  if (verb == "volume flush") co_return co_await flush_step(scheduler, volume, request);
  if (verb == "volume refresh") co_return co_await refresh(volume);
  if (verb == "volume salvage" || verb == "volume discard")
    co_return co_await salvage(scheduler, volume, verb == "volume discard");
  if (verb == "volume move-home" || verb == "volume move-owner")
    co_return co_await move_role(volume, verb == "volume move-home", request);
  if (verb == "volume mode") {
    const std::string mode = text_field(request, "mode");
    co_return co_await mode_step(scheduler, volume, mode);
  }
  if (verb != "volume warm") co_return unknown_verb(verb);
  const Extent range{number_field(request, "offset"), number_field(request, "bytes")};
  co_return co_await warm_step(scheduler, volume, range);
}

}  // namespace splaygate::admin
