#include "gateway/scsi/logical_unit.h"

#include <algorithm>

#include "base/block/identity.h"

namespace splaygate::scsi {
namespace {

constexpr size_t kMaxWriters = 4096;
// So that a unit whose origin is away leaves the others something.
constexpr uint64_t kAssuredScratchBytes = 8 * kKiB;

}  // namespace

DiskIdentity lun_identity(const std::string& volume, const DiskInfo& disk) {
  return identity_from({"splaygate lun", volume, std::string(text_of(disk.identity))});
}

LogicalUnit::LogicalUnit(Scheduler& scheduler, Device& device, ReservationStore& store, Budget& scratch,
                         Options options)
    : device_(device),
      store_(store),
      options_(std::move(options)),
      scratch_(scratch, kAssuredScratchBytes),
      groups_followed_(port_groups()),
      progress_(scheduler) {}

void LogicalUnit::attach(Attachment& attachment) {
  if (const DiskInfo* disk = device_.disk()) {
    follow(*disk);
    attachment.assume(*disk);
  }
  attachments_.push_back(attachment);
  update_access(attachment);
  if (stored_) attachment.raise(sense::kPowerOnOrReset);
}

void LogicalUnit::set_read_only(bool read_only) {
  if (std::exchange(options_.read_only, read_only) == read_only) return;
  for (Attachment& attachment : attachments_) attachment.raise(sense::kModeParametersChanged);
}

uint16_t LogicalUnit::port_number_of(const std::string& target) const {
  const auto found = std::ranges::find(target_ports, target);
  if (found == target_ports.end()) return 0;
  const uint16_t before = PortGroups::port_before(port_groups().value_or(PortGroups()).group);
  return static_cast<uint16_t>(before + 1 + (found - target_ports.begin()));
}

const std::string* LogicalUnit::port_numbered(size_t number) const {
  const size_t before = PortGroups::port_before(port_groups().value_or(PortGroups()).group);
  return number > before && number - before <= target_ports.size() ? &target_ports[number - before - 1]
                                                                   : nullptr;
}

// A RESERVE, and write protection by the modes, stay behind with the other node, as they do in a restart.
void LogicalUnit::follow_port_groups() {
  const std::optional<PortGroups> now = port_groups();
  const std::optional<PortGroups> before = std::exchange(groups_followed_, now);
  if (now.has_value() == before.has_value() && (!now || now->state == before->state)) return;
  const bool has_moved = now && before && (!now->refusal() || !before->refusal());
  if (has_moved) {
    modes_ = {};
    set_reserver(nullptr);
  }
  for (Attachment& attachment : attachments_) {
    if (has_moved && stored_) attachment.raise(sense::kPowerOnOrReset);
    attachment.raise(now && before ? sense::kPortStateChanged : sense::kInquiryDataChanged);
  }
}

void LogicalUnit::reload_reservations() {
  const std::optional<Reservations> found = store_.find(identity_);
  stored_ = found.has_value();
  reservations_ = found.value_or(Reservations());
  update_access();
}

void LogicalUnit::follow(const DiskInfo& disk) {
  follow_port_groups();
  if (std::exchange(disk_followed_, disk.identity) == disk.identity) return;
  identity_ = lun_identity(name(), disk);
  reload_reservations();
  modes_ = {};
  set_reserver(nullptr);
  for (Attachment& attachment : attachments_) {
    if (stored_) attachment.raise(sense::kPowerOnOrReset);
  }
}

Task<Status> LogicalUnit::change(uint64_t initiator, WriteOp change) {
  if (writers_.size() >= kMaxWriters && !writers_.contains(initiator)) writers_.erase(writers_.begin());
  writers_.try_emplace(initiator, false);
  change.initiator = initiator;
  RunningChange running;
  running.number = ++changes_begun_;
  running_.push_back(running);
  const Status status = co_await device_.change(std::move(change));
  progress_.notify();
  co_return status;
}

Task<Status> LogicalUnit::flush(uint64_t initiator, bool settles) {
  const Status status = co_await device_.flush();
  if (status == Status::kWritesLost) {
    for (auto& writer : writers_) writer.second = true;
  }
  const auto own = writers_.find(initiator);
  const bool has_lost = settles && own != writers_.end() && std::exchange(own->second, false);
  co_return has_lost ? Status::kWritesLost : status;
}

void LogicalUnit::reset() {
  modes_ = {};
  set_reserver(nullptr);
  for (Attachment& attachment : attachments_) attachment.raise(sense::kWasReset);
}

void LogicalUnit::set_modes(Modes modes, const Client& by) {
  if (std::exchange(modes_, modes) == modes) return;
  for (Attachment& attachment : attachments_) {
    if (&attachment.client() != &by) attachment.raise(sense::kModeParametersChanged);
  }
}

Task<bool> LogicalUnit::announce_restarts() {
  while (storing_) co_await progress_.wait();
  if (stored_) co_return true;
  co_return co_await store(reservations_);
}

void LogicalUnit::set_reserver(const Client* client) {
  reserver_ = client;
  update_access();
}

Task<ReservationOutcome> LogicalUnit::change_reservations(ReservationRequest request) {
  if (const std::optional<PortGroups> groups = port_groups(); groups && groups->refusal())
    co_return co_await options_.ask_active_node(std::move(request));
  while (storing_) co_await progress_.wait();
  ReservationOutcome outcome;
  outcome.conflict = reserver_ != nullptr;
  if (outcome.conflict) co_return outcome;

  Reservations next = reservations_;
  outcome = apply_request(next, request);
  if (next == reservations_) co_return outcome;
  const bool durable = co_await store(std::move(next));
  if (!durable) {
    outcome.refusal = sense::kInternalFailure;
    co_return outcome;
  }
  for (Attachment& attachment : attachments_) {
    for (const ReservationOutcome::Notice& notice : outcome.notices) {
      if (notice.to == attachment.client().ports) attachment.raise(notice.attention);
    }
  }
  if (request.action == ReservationRequest::Action::kPreemptAndAbort)
    co_await abort_commands_of(outcome.preempted);
  co_return outcome;
}

Task<bool> LogicalUnit::store(Reservations reservations) {
  const DiskIdentity identity = identity_;
  storing_ = true;
  const bool durable = co_await store_.save(identity, reservations);
  storing_ = false;
  progress_.notify();
  if (!durable || identity != identity_) co_return false;
  stored_ = true;
  reservations_ = std::move(reservations);
  update_access();
  co_return true;
}

void LogicalUnit::update_access() {
  for (Attachment& attachment : attachments_) update_access(attachment);
}

void LogicalUnit::update_access(Attachment& attachment) const {
  if (reserver_ != nullptr) {
    attachment.access = reserver_ == &attachment.client() ? Access::kWrite : Access::kNone;
  } else {
    attachment.access = reservations_.access_for(attachment.client().ports);
  }
}

// A change cannot be called back, so those that have begun are waited for, whoever they are for.
Task<> LogicalUnit::abort_commands_of(std::vector<Ports> victims) {
  for (const Attachment& attachment : attachments_) {
    const Client& client = attachment.client();
    if (client.abort_commands && std::ranges::count(victims, client.ports) > 0) client.abort_commands(*this);
  }
  const uint64_t begun = changes_begun_;
  while (!running_.empty() && running_.front().number <= begun) co_await progress_.wait();
}

}  // namespace splaygate::scsi
