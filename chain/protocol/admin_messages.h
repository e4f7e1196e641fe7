#pragma once

#include "chain/protocol/messages.h"

// What goes from node to node for an operator, to a volume's home or owner.
namespace splaygate::chain {

struct TransferReply {
  std::optional<Status> status;
  std::string text{};  // for the operator
  Roles roles{};
  SG_FIELDS(status, text, roles)

  std::string loss{};  // what a forced move has given up, for the operator
  static void tags(auto& self, auto tag) { tag(1, self.loss); }
};

// A step in moving a home or an owner. It goes from node to node, outside any session, until it reaches `to`.
struct RoleTransfer {
  using Reply = TransferReply;
  enum class Kind : uint8_t {
    kMoveHome,    // to the home: hand over to `node`
    kCheckHome,   // can you reach `disk`? The flag says that the home is elected
    kSeizeHome,   // take over from a home that is stopped
    kAwaitHome,   // answered once the new home serves
    kMoveOwner,   // to the home: make `node` the owner. The flag is --force
    kCheckOwner,  // can you be the owner? Busy if you are, and have given it up
    kDisown,      // to the owner: drain, and export no more. Busy while it drains
    kVote,        // to the home: let `node`, one of a mirrored pair, go on alone, if the owner is still as in
                  // `roles`
  };

  Name volume;
  Name to;
  uint8_t hops = 0;
  Kind kind = Kind::kMoveHome;
  Name node{};
  bool flag = false;
  Roles roles{};
  std::optional<DiskInfo> disk{};
  SG_FIELDS(volume, to, hops, kind, node, flag, roles, disk)
  static void tags(auto& self, auto tag) {
    if (self.disk) tag(1, self.disk->target_lun);
  }
  Features features() const { return kind == Kind::kVote ? kMirrors : 0; }
};

// What an owner's journal holds that the origin lacks.
struct DirtyReport {
  bool operator==(const DirtyReport&) const = default;

  Name owner;
  uint64_t bytes = 0;
  uint64_t blanked_bytes = 0;  // that its discards and fills cover
  Duration age{};
  Name mirror{};  // if one has all of it
  SG_FIELDS(owner, bytes, blanked_bytes, age, mirror)
};

// A hold keeps changes from a volume's origin, and lapses unless it is renewed.
struct HoldStep {
  enum class Kind : uint8_t { kBegin, kRenew, kEnd };
  bool operator==(const HoldStep&) const = default;

  uint64_t checkpoint = 0;
  Kind kind = Kind::kBegin;
  std::vector<Name> together{};  // other volumes, whose holds begin at the same instant
  SG_FIELDS(checkpoint, kind, together)
};

struct AdminReply {
  std::optional<Status> status;
  std::string text{};  // for the operator
  uint64_t mark = 0;   // of a flush
  uint64_t dirty_bytes = 0;
  uint64_t destaged_bytes = 0;         // since the owner's start
  uint64_t destaged_bytes_before = 0;  // when the request came
  uint64_t records_given_up = 0;
  std::optional<DiskInfo> disk{};  // after a rescan
  SG_FIELDS(status, text, mark, dirty_bytes, destaged_bytes, destaged_bytes_before, records_given_up, disk)

  std::vector<Layout::Region> regions{};
  std::vector<Extent> ranges{};  // of a step through a folder. `mark` is the cursor for the next
  uint64_t files = 0;
  std::vector<uint8_t> outcome{};  // of a reservation command
  static void tags(auto& self, auto tag) {
    tag(1, self.regions);
    tag(2, self.ranges);
    tag(3, self.files);
    tag(4, self.outcome);
  }
};

// What an operator wants of a volume's home or owner. It travels as a RoleTransfer does.
struct AdminRequest {
  using Reply = AdminReply;
  enum class Kind : uint8_t {
    kRescan,        // to the home
    kAbortWrites,   // to the home: what the origin has not made durable is not to be sent again
    kFlush,         // to the owner, as the rest are. Busy while it drains: ask again, with the mark
    kRefresh,       // has the dirty data in its reply
    kDiscardDirty,  // gives that up
    kLayout,        // to the home, as the next is
    kListFiles,     // under `path`, from the cursor in `mark`
    kReportDirty,   // to the home
    kHoldJournal,   // to the owner. Busy until all that was written before the hold is at the origin
    kHoldOrigin,    // to the home. Busy until the origin is flushed
    kReserve,       // to the owner: a reservation command that its mirror was sent
  };

  Name volume{};
  Name to{};
  uint8_t hops = 0;
  Kind kind = Kind::kRescan;
  std::optional<uint64_t> mark{};
  SG_FIELDS(volume, to, hops, kind, mark)

  std::string path{};
  std::optional<Extent> range{};  // of a refresh
  DirtyReport dirty{};
  HoldStep hold{};
  std::vector<uint8_t> command{};
  static void tags(auto& self, auto tag) {
    tag(1, self.path);
    tag(2, self.range);
    tag(3, self.dirty);
    tag(4, self.hold);
    tag(5, self.command);
  }
  Features features() const {
    if (kind >= Kind::kReportDirty) return kind == Kind::kReserve ? kMirrors : kCheckpoints;
    return kind >= Kind::kLayout ? kLayoutHints : 0;
  }
};

}  // namespace splaygate::chain
