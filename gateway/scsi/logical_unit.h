#pragma once

#include <map>
#include <string>

#include "base/block/device.h"
#include "base/budget.h"
#include "gateway/scsi/attachment.h"
#include "gateway/scsi/port_groups.h"
#include "gateway/scsi/reservation_store.h"

namespace splaygate::scsi {

// For the data that commands read for themselves: to compare it, combine it or copy it.
inline constexpr uint64_t kScratchMemoryBytes = 2 * kMiB;

// A volume as a SCSI disk: the state that all initiators share, through whichever target they come.
class LogicalUnit : Immovable {
 public:
  struct Options {
    std::string name;
    bool read_only = false;
    // Whether no other node may export it. Only then can a rule that this node enforces be true.
    std::function<bool()> is_exclusive = [] { return true; };
    // Where its origin is, if this node knows. Some targets give different disks one identity.
    std::string place{};
    // Empty unless it is mirrored.
    std::function<std::optional<PortGroups>()> port_groups = [] { return std::nullopt; };
    // Has the node with the active ports carry out a request, and this node's store updated.
    std::function<Task<ReservationOutcome>(ReservationRequest)> ask_active_node{};
  };

  // The mode parameters that initiators can change. They last until a reset.
  struct Modes {
    friend bool operator==(Modes, Modes) = default;
    bool descriptor_sense = false;
    bool write_protected = false;
  };

  LogicalUnit(Scheduler& scheduler, Device& device, ReservationStore& store, Budget& scratch,
              Options options);

  const std::string& name() const { return options_.name; }
  const std::string& place() const { return options_.place; }
  Device& device() const { return device_; }
  Account& scratch() { return scratch_; }
  bool read_only() const { return options_.read_only; }
  void set_read_only(bool read_only);
  bool is_exclusive() const { return options_.is_exclusive(); }
  // Of the disk that it last followed.
  const DiskIdentity& identity() const { return identity_; }

  std::optional<PortGroups> port_groups() const { return options_.port_groups(); }
  // The targets that export it, in the order of their relative port numbers.
  std::vector<std::string> target_ports;
  // 0 if it is not among them.
  uint16_t port_number_of(const std::string& target) const;
  // Null if this node has no port of that number.
  const std::string* port_numbered(size_t number) const;

  // An attachment leaves when it is destroyed. Without any, no command is running.
  void attach(Attachment& attachment);
  const LinkedList<Attachment>& attachments() const { return attachments_; }
  // Before each command that the hot path does not take.
  void follow(const DiskInfo& disk);
  // After its store has been given another node's reservations.
  void reload_reservations();

  Task<Status> change(uint64_t initiator, WriteOp change);

  // A device reports lost writes once. Here each initiator that has written is told, by the next flush of its
  // own that `settles`.
  Task<Status> flush(uint64_t initiator, bool settles);

  // Ends a RESERVE, restores the modes, and tells every initiator.
  void reset();

  Modes modes() const { return modes_; }
  void set_modes(Modes modes, const Client& by);

  // A restart ends a RESERVE, and write protection by the modes. Once this has yielded true, every new
  // session is told that this may have happened.
  Task<bool> announce_restarts();

  // RESERVE and RELEASE.
  const Client* reserver() const { return reserver_; }
  void set_reserver(const Client* client);

  const Reservations& reservations() const { return reservations_; }
  // Ends once the outcome is durable and in force, and no command that it aborted can change the disk.
  Task<ReservationOutcome> change_reservations(ReservationRequest request);

 private:
  struct RunningChange : Linked {
    uint64_t number = 0;
  };

  Task<bool> store(Reservations reservations);
  void follow_port_groups();
  void update_access();
  void update_access(Attachment& attachment) const;
  Task<> abort_commands_of(std::vector<Ports> victims);

  Device& device_;
  ReservationStore& store_;
  Options options_;
  Account scratch_;
  LinkedList<Attachment> attachments_;
  std::optional<DiskIdentity> disk_followed_;
  DiskIdentity identity_{};
  std::optional<PortGroups> groups_followed_;
  Modes modes_;
  const Client* reserver_ = nullptr;
  Reservations reservations_;
  bool stored_ = false;
  bool storing_ = false;
  std::map<uint64_t, bool> writers_;  // whether each has yet to be told of a loss
  LinkedList<RunningChange> running_;
  uint64_t changes_begun_ = 0;
  Signal progress_;
};

// What initiators know a volume by: equal wherever it has this name and origin disk, and unlike the origin's.
DiskIdentity lun_identity(const std::string& volume, const DiskInfo& disk);

}  // namespace splaygate::scsi
