#include "gateway/daemon/admin/volume_verbs.h"

#include "base/block/parallel.h"
#include "base/text.h"
#include "chain/failover/role_transfer.h"
#include "gateway/daemon/volume_admin.h"

namespace splaygate::admin {
namespace {

using chain::AdminReply;
using chain::AdminRequest;

constexpr uint64_t kMaxWarmStepBytes = 8 * kMiB;
constexpr Duration kDrainStepTime = std::chrono::milliseconds(250);
constexpr Duration kSalvageTime = std::chrono::seconds(60);

// For the splayctl of an earlier release, which has no jobs. Yields how far it got.
Task<Result<Json>> warm_step(const VolumeStack& volume, Extent range) {
  const DiskInfo* disk = volume.stages().disk();
  if (volume.mode() == blockcache::WriteMode::kPassThrough)
    co_return Failure{"the volume is in pass-through mode, which caches nothing"};
  if (disk == nullptr) co_return Failure{"the volume is not online here; 'splayctl status' says why"};
  range = Extent::between(
      round_down(range.offset, disk->sector_bytes),
      std::min(round_up(range.first(kMaxWarmStepBytes).end(), disk->sector_bytes), disk->bytes));
  Parallel loads(volume.scheduler());
  for (uint64_t i = 0; i < range.pieces(kMiB); ++i)
    loads.start(volume.cached().load(range.piece(i, kMiB), IoClass::kBackground));
  const Status status = co_await loads.finish();
  if (status != Status::kOk)
    co_return Failure{fmt::format("cannot read at {}: {}", range.offset, describe(status))};
  co_return Json{{"end", range.end()}};
}

Failure failed(const VolumeStack& volume, std::string_view what, const std::string& why) {
  return {fmt::format("volume {}: cannot {}: {}", volume.settings().name, what, printable(why))};
}

Task<Result<Json>> accept_disk(VolumeStack& volume, bool same_disk) {
  const std::optional<Failure> failure =
      co_await volume.accept(same_disk ? origin::Accepted::kSameDisk : origin::Accepted::kAnotherDisk);
  if (failure) co_return failed(volume, "accept a disk", failure->reason);
  co_return Json{{"volume", volume.settings().name}, {"accepted", true}, {"same_disk", same_disk}};
}

Json drain_progress(const VolumeStack& volume, const AdminReply& step) {
  return {{"done", step.status == Status::kOk},
          {"mark", step.mark},
          {"dirty_bytes", step.dirty_bytes},
          {"destaged_bytes", step.destaged_bytes},
          {"destaged_before_bytes", step.destaged_bytes_before},
          {"problem", text_or_null(step.text)},
          {"patience_seconds", seconds_of(volume.settings().origin_timeout)}};
}

Task<AdminReply> ask_for(VolumeStack& volume, AdminRequest::Kind kind, std::optional<uint64_t> mark = {}) {
  return administer(volume, {.kind = kind, .mark = mark});
}

Task<Result<Json>> flush_step(VolumeStack& volume, const Json& request) {
  std::optional<uint64_t> mark;
  if (request.contains("mark")) mark = number_field(request, "mark");
  const AdminReply step = co_await ask_for(volume, AdminRequest::Kind::kFlush, mark);
  if (step.status != Status::kOk && step.status != Status::kBusy)
    co_return failed(volume, "flush", step.text);
  co_return drain_progress(volume, step);
}

Task<Result<Json>> mode_step(VolumeStack& volume, const Json& request) {
  const std::string name = text_field(request, "mode");
  const auto* found = std::find(blockcache::kWriteModeNames.begin(), blockcache::kWriteModeNames.end(), name);
  if (found == blockcache::kWriteModeNames.end())
    co_return Failure{fmt::format("there is no mode '{}'", printable(name))};
  const auto mode = static_cast<blockcache::WriteMode>(found - blockcache::kWriteModeNames.begin());
  if (std::optional<Failure> refusal = volume.set_mode(mode)) co_return std::move(*refusal);
  AdminReply step{Status::kOk};
  if (journal::WriteBack* write_back = volume.write_back()) {
    step.destaged_bytes_before = write_back->figures().destaged_bytes;
    if (mode != blockcache::WriteMode::kWriteBack && !write_back->is_standby())
      step.status = co_await write_back->disable(volume.scheduler().now() + kDrainStepTime);
    step.dirty_bytes = write_back->figures().dirty_bytes;
    step.destaged_bytes = write_back->figures().destaged_bytes;
  }
  step.text = volume.problem();
  // The wait times out while there is more to do.
  if (step.status == Status::kOk || step.status == Status::kUnreachable)
    co_return drain_progress(volume, step);
  co_return failed(volume, "drain its journal",
                   step.text.empty() ? std::string(describe(*step.status)) : step.text);
}

Task<Result<Json>> refresh(VolumeStack& volume, const Json& request) {
  AdminRequest order{.kind = AdminRequest::Kind::kRefresh};
  if (request.contains("offset") || request.contains("length")) {
    const DiskInfo* disk = volume.cached().upstream().disk();
    if (disk == nullptr)
      co_return failed(volume, "refresh a part of it", "this node does not know its size yet");
    const Result<Extent> range = range_in(request, *disk);
    if (!range) co_return failed(volume, "refresh", range.reason());
    order.range = *range;
  }
  const AdminReply reply = co_await administer(volume, std::move(order));
  if (reply.status != Status::kOk) co_return failed(volume, "refresh", reply.text);
  co_return Json{{"volume", volume.settings().name}, {"refreshed", true}, {"dirty_bytes", reply.dirty_bytes}};
}

Task<Result<Json>> rescan(VolumeStack& volume) {
  const AdminReply reply = co_await ask_for(volume, AdminRequest::Kind::kRescan);
  if (reply.status != Status::kOk || !reply.disk) co_return failed(volume, "rescan", reply.text);
  co_return Json{{"volume", volume.settings().name},
                 {"size_bytes", reply.disk->bytes},
                 {"read_only", reply.disk->read_only || volume.settings().read_only}};
}

Task<Result<Json>> describe_layout(VolumeStack& volume) {
  const AdminReply reply = co_await ask_for(volume, AdminRequest::Kind::kLayout);
  if (reply.status != Status::kOk) co_return failed(volume, "read its layout", reply.text);
  Json regions = Json::array();
  for (const blockcache::Layout::Region& region : reply.regions) {
    regions.push_back({{"name", printable(region.name)},
                       {"parent", text_or_null(region.parent)},
                       {"offset", region.extent.offset},
                       {"bytes", region.extent.length},
                       {"format", text_or_null(region.format)},
                       {"label", text_or_null(region.label)},
                       {"understood", region.is_understood},
                       {"problem", text_or_null(region.problem)},
                       {"files", region.files},
                       {"mapped", region.is_mapped}});
  }
  co_return Json{{"volume", volume.settings().name}, {"regions", std::move(regions)}};
}

Task<Result<Json>> give_up_dirty(VolumeStack& volume, bool confirmed) {
  if (!confirmed) co_return failed(volume, "give up its dirty data", "that takes --yes");
  const AdminReply reply = co_await ask_for(volume, AdminRequest::Kind::kDiscardDirty);
  if (reply.status != Status::kOk) co_return failed(volume, "give up its dirty data", reply.text);
  co_return Json{{"volume", volume.settings().name},
                 {"discarded_bytes", reply.dirty_bytes},
                 {"records_given_up", reply.records_given_up},
                 {"summary", printable(reply.text)}};
}

Task<Result<Json>> salvage(VolumeStack& volume, bool discard) {
  journal::WriteBack* write_back = volume.write_back();
  if (write_back != nullptr && write_back->is_standby() && !volume.pair()->acts_as_owner()) {
    if (discard && volume.pair()->has_useless_copy()) co_return co_await give_up_dirty(volume, true);
    co_return Failure{
        "this node's journal has only a mirror's copy, which its owner replaces if it is damaged"};
  }
  if (write_back == nullptr || write_back->problem().empty())
    co_return Failure{"its journal has no problem, so there is nothing to salvage or give up"};
  if (discard) co_await volume.forget_half_destaged();
  const Time deadline = volume.scheduler().now() + kSalvageTime;
  Task<Result<journal::Loss>> action =
      discard ? write_back->salvager().discard(deadline) : write_back->salvager().salvage(deadline);
  const Result<journal::Loss> loss = co_await action;
  if (!loss) co_return loss.failure();
  co_return Json{{"volume", volume.settings().name},
                 {"salvaged_bytes", loss->salvaged_bytes},
                 {"records_given_up", loss->records_given_up},
                 {"summary", loss->summary}};
}

Task<Result<Json>> go_on_alone(VolumeStack& volume, bool takes_over, bool force) {
  const char* what = takes_over ? "take over" : "go on without its mirror";
  chain::Pair* pair = volume.pair();
  if (pair == nullptr || !pair->is_in_use())
    co_return failed(volume, what, "this node is not one of a mirrored pair");
  if (!takes_over && !force) co_return failed(volume, what, "that takes --force");
  Task<std::optional<Failure>> action = takes_over ? pair->take_over(force) : pair->go_on_alone();
  const std::optional<Failure> failure = co_await action;
  if (failure) co_return failed(volume, what, failure->reason);
  co_return Json{{"volume", volume.settings().name},
                 {"partner", pair->figures().partner},
                 {"forced", pair->is_forced()},
                 {"dirty_bytes", volume.dirt().dirty_bytes}};
}

Task<Result<Json>> move_role(VolumeStack& volume, bool of_home, const Json& request) {
  chain::Volume* chained = volume.chained();
  if (chained == nullptr)
    co_return Failure{"this node is in no chain, so it is home and owner of its volumes"};
  const chain::Roles before = chained->roles();
  const bool force = is_set(request, "force");
  Task<chain::TransferReply> moving =
      (of_home ? chain::move_home : chain::move_owner)(*chained, text_field(request, "node"), force);
  const chain::TransferReply outcome = co_await moving;
  if (outcome.status != Status::kOk && outcome.status != Status::kBusy)
    co_return Failure{fmt::format("volume {}: {}", volume.settings().name, printable(outcome.text))};
  Json result = roles_report(*chained);
  for (const char* local : {"parent", "children", "failover"}) result.erase(local);
  result["volume"] = volume.settings().name;
  result["previous"] = text_or_null(of_home ? before.home : before.owner);
  result["waiting_for"] = text_or_null(outcome.text);
  result["loss"] = text_or_null(outcome.loss);
  result["elected"] = volume.settings().homes.size() > 1;
  co_return result;
}

}  // namespace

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

bool is_set(const Json& request, const char* name) { return request.contains(name) && request[name] == true; }

Result<Extent> range_in(const Json& request, const DiskInfo& disk) {
  const uint64_t offset = number_field(request, "offset");
  if (offset >= disk.bytes) return Failure{"the volume has only " + format_size(disk.bytes)};
  const Extent range = Extent::between(offset, disk.bytes)
                           .first(request.contains("length") ? number_field(request, "length") : disk.bytes);
  return Extent::between(round_down(range.offset, disk.sector_bytes),
                         round_up(range.end(), disk.sector_bytes));
}

Failure no_volume(const std::string& name) {
  return {fmt::format("there is no volume '{}'; 'splayctl stats' lists them", printable(name))};
}

Failure unknown_verb(const std::string& verb) {
  return {fmt::format("splaygate {} does not know the verb '{}'", SPLAYGATE_VERSION, printable(verb))};
}

Task<Result<Json>> run_volume_verb(VolumeStack& volume, const Json& request) {
  const std::string verb = text_field(request, "verb");
  if (verb == "volume hot") co_return hot_report(volume, number_field(request, "count"));
  if (verb == "volume accept") co_return co_await accept_disk(volume, is_set(request, "same_disk"));
  if (verb == "volume flush") co_return co_await flush_step(volume, request);
  if (verb == "volume layout") co_return co_await describe_layout(volume);
  if (verb == "volume rescan") co_return co_await rescan(volume);
  if (verb == "volume discard-dirty") co_return co_await give_up_dirty(volume, is_set(request, "yes"));
  if (verb == "volume refresh") co_return co_await refresh(volume, request);
  if (verb == "volume salvage" || verb == "volume discard")
    co_return co_await salvage(volume, verb == "volume discard");
  if (verb == "volume move-home" || verb == "volume move-owner")
    co_return co_await move_role(volume, verb == "volume move-home", request);
  if (verb == "volume takeover" || verb == "volume unmirror")
    co_return co_await go_on_alone(volume, verb == "volume takeover", is_set(request, "force"));
  if (verb == "volume mode") co_return co_await mode_step(volume, request);
  if (verb != "volume warm") co_return unknown_verb(verb);
  const Extent range{number_field(request, "offset"), number_field(request, "bytes")};
  co_return co_await warm_step(volume, range);
}

}  // namespace splaygate::admin
