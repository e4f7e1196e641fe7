#pragma once

// What nodes say to each other about a volume's data, and what all messages share. message_table.h lists them
// all. docs/internals/peer-protocol.md has the encoding and the rules.
//
// Each message lists its fixed fields in wire order, and those never change. A new field gets the next free
// tag in tags(), and is left out while it has its type's default value. A message may also have:
//
//   features()    what it needs of a link beyond its row in the table, because of what it holds
//   data_bytes()  the data that serving it keeps in memory

#include <algorithm>
#include <optional>
#include <tuple>

#include "base/block/changes.h"
#include "base/time.h"
#include "blockcache/prefetch/layout.h"
#include "blockcache/volume/cached_volume.h"
#include "chain/protocol/placement.h"
#include "chain/protocol/topology.h"

#define SG_FIELDS(...)                            \
  auto fields() { return std::tie(__VA_ARGS__); } \
  auto fields() const { return std::tie(__VA_ARGS__); }

namespace splaygate::chain {

// Each lane of a link delivers in order, and none waits for another.
enum class Lane : uint8_t { kControl, kDemand, kBackground };
inline constexpr size_t kLanes = 3;

constexpr Lane lane_of(IoClass io_class) {
  if (io_class == IoClass::kControl) return Lane::kControl;
  return io_class == IoClass::kDemand ? Lane::kDemand : Lane::kBackground;
}

using blockcache::ChangeVersion;
using blockcache::Layout;
using blockcache::WriteId;
using ContentHash = std::array<uint8_t, 32>;  // SHA-256

// What both ends of a link can do. From version 4 on, each says so in its greeting.
using Features = uint64_t;
inline constexpr Features kRichCommands = 1;   // implied by version 2
inline constexpr Features kRoleTransfers = 2;  // implied by version 3
inline constexpr Features kTaggedFields = 4;
inline constexpr Features kAdminRequests = 8;
inline constexpr Features kDestagedDiscards = 16;
inline constexpr Features kResentWrites = 32;
inline constexpr Features kFragments = 64;
inline constexpr Features kLayoutHints = 128;
inline constexpr Features kRevalidation = 256;
inline constexpr Features kMirrors = 512;
inline constexpr Features kCheckpoints = 1024;  // and reports of dirty data
inline constexpr Features kFleetSummaries = 2048;
inline constexpr Features kAllFeatures = 4095;

inline constexpr uint16_t kOldestVersion = 1;
inline constexpr uint16_t kNewestVersion = 4;
constexpr Features features_of_version(uint16_t version) {
  return (version >= 2 ? kRichCommands : 0) | (version >= 3 ? kRoleTransfers : 0);
}

// Who is home and owner of a volume. Only a home makes these, and every node passes on the best it knows.
struct Roles {
  // The chain that was founded first wins, and within it the later generation.
  bool outranks(const Roles& other) const {
    const bool stored = generation > 0;
    const bool other_stored = other.generation > 0;
    return std::tie(stored, other.founded, generation, other.home, owner_generation) >
           std::tie(other_stored, founded, other.generation, home, other.owner_generation);
  }
  friend bool operator==(const Roles&, const Roles&) = default;
  // What an owner's journal is bound to. The count alone would repeat in a chain that is founded anew.
  uint64_t journal_generation() const { return founded + owner_generation; }

  // The next generation, or the first.
  Roles succeeded_by(Name node, uint64_t calendar_ms) const {
    if (generation > 0) return {std::move(node), owner, generation + 1, founded, owner_generation};
    return {std::move(node), owner, 1, calendar_ms, owner.empty() ? 0U : 1U};
  }

  Name home;
  Name owner{};
  uint64_t generation = 0;  // 0 for what only a configuration file says
  uint64_t founded = 0;     // calendar time, in milliseconds
  uint64_t owner_generation = 0;
  SG_FIELDS(home, owner, generation, founded, owner_generation)
};

// A child's time with one parent, for one volume. It ends with their link.
struct SessionId {
  Name volume;
  uint64_t number = 0;
  uint8_t hops = 0;  // that the request has made so far
  SG_FIELDS(volume, number, hops)
};

struct DataRun {
  uint64_t offset = 0;
  SliceList data;
  SG_FIELDS(offset, data)
};

// Replies. No status means "not here, or not in this session": the requester must find another way.

struct Done {
  std::optional<Status> status;
  uint64_t flush_failures = 0;  // at the home, in its present log
  SG_FIELDS(status, flush_failures)
  uint64_t write_token = 0;  // of a Write: the same for as long as no other node writes; 0 if others do
  static void tags(auto& self, auto tag) { tag(1, self.write_token); }
};

// How the home lets copies expire. Nothing depends on it but what the operator is shown.
struct Ageing {
  bool operator==(const Ageing&) const = default;

  uint8_t kind = 0;  // a Consistency::Kind, or one of a later release
  Duration ttl{};    // the longest of the volume's parts
  SG_FIELDS(kind, ttl)
};

// Who may use a volume, as its home's file has it.
struct Clearance {
  bool operator==(const Clearance&) const = default;

  std::vector<Name> nodes{};  // empty: by the default
  std::vector<Name> homes{};
  std::vector<Name> pair{};  // the owner and its mirror, if it has one
  SG_FIELDS(nodes, homes, pair)
};

struct LeaseGrant {
  std::optional<Status> status;
  Duration lease{};  // from when it was asked for
  ChangeVersion version{};
  std::optional<DiskInfo> disk{};
  std::string problem{};  // with the origin
  SG_FIELDS(status, lease, version, disk, problem)
  std::optional<Ageing> ageing{};            // without tagged fields, it ends the message that has the grant
  std::optional<Duration> since_progress{};  // for which no data has moved on the grantor's way to the origin
  std::optional<Clearance> clearance{};
  static void tags(auto& self, auto tag) {
    tag(1, self.ageing);
    if (self.disk) tag(2, self.disk->target_lun);
    tag(3, self.since_progress);
    tag(4, self.clearance);
  }
};

struct Joined {
  static constexpr Status kRefused = Status::kWriteProtected;  // the grant's `problem` says why

  LeaseGrant lease_grant;
  uint64_t fencing_token = 0;
  bool is_owner = false;
  uint64_t flush_failures = 0;
  std::optional<std::vector<Extent>> changed{};  // since the requester's version, if the home can tell
  SG_FIELDS(lease_grant, fencing_token, is_owner, flush_failures, changed)
  bool can_revalidate = false;  // the home takes a Revalidate, and so does each node on the way
  static void tags(auto& self, auto tag) {
    LeaseGrant::tags(self.lease_grant, tag);
    tag(16, self.can_revalidate);
  }
};

struct Claimed {
  std::optional<Status> status;
  ChangeVersion last_change{};  // no change to the range is later
  SG_FIELDS(status, last_change)
};

struct Data {
  std::optional<Status> status;
  Name source{};  // the farthest cache that it came from; empty for the origin
  ChangeVersion version{};
  bool registered = false;  // false: it came by a way that invalidations do not take
  HopSet keepers = 0;
  SliceList data{};
  SG_FIELDS(status, source, version, registered, keepers, data)
};

struct Pieces {
  std::vector<DataRun> pieces;
  SG_FIELDS(pieces)
};

// From a child to its parent.

struct Enrolment {
  Name node;
  bool claims_ownership = false;
  ChangeVersion since{};
  std::vector<uint8_t> held{};  // a RangeFilter
  SG_FIELDS(node, claims_ownership, since, held)
  bool can_revalidate = false;  // a node of an earlier release on the way drops this
};

struct Join {
  using Reply = Joined;
  SessionId session;
  Enrolment enrolment;
  SG_FIELDS(session, enrolment)
  Name home{};  // a parent that takes another node for the home must not answer
  static void tags(auto& self, auto tag) {
    tag(1, self.enrolment.can_revalidate);
    tag(2, self.home);
  }
};

// A descendant's Join, on its way to the home.
struct Enrol {
  using Reply = Joined;
  SessionId session;
  Enrolment enrolment;
  SG_FIELDS(session, enrolment)
  static void tags(auto& self, auto tag) { tag(1, self.enrolment.can_revalidate); }
};

struct Renew {
  using Reply = LeaseGrant;
  SessionId session;
  SG_FIELDS(session)
};

struct Leave {
  using Reply = Done;
  SessionId session;
  SG_FIELDS(session)
};

struct Read {
  using Reply = Data;
  SessionId session;
  Extent range;
  std::vector<Hop> hops{};                     // under optimal placement
  std::optional<uint8_t> prefetch_priority{};  // empty for demand
  SG_FIELDS(session, range, hops, prefetch_priority)
  IoClass io_class{};
  uint64_t initiator = 0;
  Name like{};  // a volume of the same content group, of which the requester has this range
  static void tags(auto& self, auto tag) {
    tag(1, self.io_class);
    tag(2, self.initiator);
    tag(3, self.like);
  }
  uint64_t data_bytes() const { return range.length; }
};

struct Write {
  using Reply = Done;
  SessionId session;
  Name writer;
  WriteId id;
  WriteOp change;
  SG_FIELDS(session, writer, id, change)
  uint64_t only_under = 0;  // of one that is sent again: the write token that must still hold
  static void tags(auto& self, auto tag) {
    tag(1, self.change.io_class);
    tag(2, self.only_under);
    tag(3, self.change.initiator);
  }
  Features features() const {
    return (change.kind > WriteOp::Kind::kDiscard ? kRichCommands : 0) |
           (only_under != 0 ? kResentWrites : 0);
  }
  uint64_t data_bytes() const { return change.data.size(); }
};

struct Flush {
  using Reply = Done;
  SessionId session;
  SG_FIELDS(session)
};

// Registers a copy that came by another way, at every node up to the home.
struct Claim {
  using Reply = Claimed;
  SessionId session;
  Extent range;
  SG_FIELDS(session, range)
};

// Evicted blocks. Answered once the parent has collected those that it wants.
struct Offer {
  using Reply = Done;
  SessionId session;
  uint64_t batch = 0;
  std::vector<Extent> ranges;
  SG_FIELDS(session, batch, ranges)
};

// From a parent to a child.

// Answered once no node below serves its copies of the range.
struct Invalidate {
  using Reply = Done;
  SessionId session;
  Extent range;
  ChangeVersion version;
  WriteId cause{};  // the write whose data the origin now holds, if there is one
  SG_FIELDS(session, range, version, cause)
  bool is_doubt = false;  // nothing need have changed, so the copies may stay, unserved, to be revalidated
  static void tags(auto& self, auto tag) { tag(1, self.is_doubt); }
};

// Ends a session. Answered once no lease that came through it is left.
struct Revoke {
  using Reply = Done;
  SessionId session;
  SG_FIELDS(session)
};

struct Collect {
  using Reply = Pieces;
  SessionId session;
  uint64_t batch = 0;
  std::vector<Extent> ranges;
  SG_FIELDS(session, batch, ranges)

  Duration fetch_time{};  // the least that the parent takes to get a block from above; 0 if it does not know
  static void tags(auto& self, auto tag) { tag(1, self.fetch_time); }
};

// Outside any session: to a node further up the chain, or to one of the same site.

// Whether the whole range is in its cache.
struct Probe {
  using Reply = Done;
  Name volume;
  Extent range;
  SG_FIELDS(volume, range)
};

struct Borrow {
  using Reply = Data;
  enum class As : uint8_t {
    kCacheOnly,   // if it holds all of it
    kDescendant,  // the requester will keep it
    kSiteMember,  // the receiver is its keeper, in the site at `site_depth`
  };

  Name volume;
  Extent range;
  As as = As::kCacheOnly;
  uint8_t site_depth = 0;
  std::optional<uint8_t> prefetch_priority{};
  SG_FIELDS(volume, range, as, site_depth, prefetch_priority)
  IoClass io_class{};
  uint64_t initiator = 0;
  static void tags(auto& self, auto tag) {
    tag(1, self.io_class);
    tag(2, self.initiator);
  }
  uint64_t data_bytes() const { return range.length; }
};

// Blocks that migrated into a site, on their way to their keeper.
struct Deposit {
  using Reply = Done;
  Name volume;
  ChangeVersion version;
  DataRun piece;
  SG_FIELDS(volume, version, piece)
  uint64_t data_bytes() const { return size_of(piece.data); }
};

// About a prefetch that was sent on the same link.
struct Promote {
  uint64_t call = 0;
  SG_FIELDS(call)
};

struct Cancel {
  uint64_t call = 0;
  SG_FIELDS(call)
};

struct Compared {
  std::optional<Status> status;
  uint64_t first_difference = 0;
  SG_FIELDS(status, first_difference)
  uint64_t write_token = 0;
  static void tags(auto& self, auto tag) { tag(1, self.write_token); }
};

struct Inspected {
  std::optional<Status> status;
  Allocation allocation{};
  SG_FIELDS(status, allocation)
};

// A Write with a condition.
struct CompareAndWrite {
  using Reply = Compared;
  SessionId session;
  Name writer;
  WriteId id;
  WriteOp change;
  Slice expected;
  SG_FIELDS(session, writer, id, change, expected)
  uint64_t data_bytes() const { return 3 * expected.size(); }
};

// Asks the origin about a range.
struct Inspect {
  using Reply = Inspected;
  enum class Question : uint8_t { kAllocation, kReadable };
  SessionId session;
  Extent range;
  Question question = Question::kAllocation;
  SG_FIELDS(session, range, question)
};

// Epochs, for the home to make durable one after the other. Their changes take the numbers from `id` on.
struct Destage {
  using Reply = Done;
  static constexpr size_t kMaxChanges = 1024;
  SessionId session;
  Name writer;
  WriteId id;
  std::vector<Epoch> epochs;
  DiskInfo disk;  // that they are for; the home refuses to apply them to another
  SG_FIELDS(session, writer, id, epochs, disk)
  static void tags(auto& self, auto tag) { tag(1, self.disk.target_lun); }
  // An earlier home neither zeroes a discard's edges nor gets past its refusal.
  Features features() const {
    const auto has_discard = [](const Epoch& epoch) {
      return std::ranges::count(epoch, WriteOp::Kind::kDiscard, &WriteOp::kind) > 0;
    };
    return std::ranges::any_of(epochs, has_discard) ? kDestagedDiscards : 0;
  }
  uint64_t data_bytes() const {
    uint64_t bytes = 0;
    for (const Epoch& epoch : epochs) {
      for (const WriteOp& change : epoch) bytes += change.data.size() + 512;
    }
    return bytes;
  }
};

// Has every node doubt its copies.
struct Refresh {
  using Reply = Done;
  SessionId session;
  SG_FIELDS(session)
  std::optional<Extent> range{};  // the whole volume without it
  static void tags(auto& self, auto tag) { tag(1, self.range); }
};

// From a parent: the volume's disk has changed, so the grant is worth asking for at once.
struct DiskChanged {
  SessionId session;
  SG_FIELDS(session)
};

// A child pulls what the volume's layout says that it will read next. The parent announces the ranges, and
// then pushes their data as its reply.

struct Pushed {
  struct Part {
    uint64_t offset = 0;
    Data data;
    SG_FIELDS(offset, data)
  };

  std::optional<Status> status;  // kOk if there was an announcement
  std::vector<Part> parts{};     // without those that could not be read
  SG_FIELDS(status, parts)
};

struct Pull {
  using Reply = Pushed;
  static constexpr uint64_t kMaxBytes = 256 * kKiB;

  // Whether the child has a page, as far as its parent knows.
  enum class Holding : uint8_t { kLacks, kUnknown, kHas };

  SessionId session{};
  uint64_t number = 0;
  Layout::Question question{};
  Holding pushed_below = Holding::kHas;  // other pages are only announced
  uint64_t flow = 0;                     // pulls of different flows take turns
  std::optional<uint8_t> prefetch_priority{};
  SG_FIELDS(session, number, question, pushed_below, flow, prefetch_priority)

  uint64_t data_bytes() const { return question.max_bytes; }
};

// It shares a lane with invalidations, so the child knows which of those concern the data.
struct Announce {
  struct Hint {
    Extent range;
    bool is_pushed = false;  // if not, the child may have it, and fetches it if it does not
    SG_FIELDS(range, is_pushed)
  };

  SessionId session;
  uint64_t number = 0;  // of the pull
  std::vector<Hint> hints{};
  bool is_known = false;  // these two as in Layout::Hints
  bool has_more = false;
  SG_FIELDS(session, number, hints, is_known, has_more)
};

struct Revalidated {
  std::optional<Status> status;
  std::vector<uint8_t> differs{};  // 0 or 1, for each group
  SG_FIELDS(status, differs)
};

// Asks the home whether the origin holds what the requester does.
struct Revalidate {
  using Reply = Revalidated;
  static constexpr uint64_t kPageBytes = 4 * kKiB;
  static constexpr size_t kMaxPieces = 2048;
  // Ranges are cut into pieces at the ends of pages. The digest is the SHA-256 of the pieces' SHA-256s.
  struct Group {
    std::vector<Extent> ranges;
    ContentHash digest{};
    SG_FIELDS(ranges, digest)
  };
  SessionId session;
  std::vector<Group> groups;  // all ranges are in rising order
  IoClass io_class{};
  SG_FIELDS(session, groups, io_class)
  // The home reads it in steps.
  uint64_t data_bytes() const {
    uint64_t bytes = 0;
    for (const Group& group : groups) {
      for (const Extent range : group.ranges) bytes += range.length;
    }
    return std::min(bytes, kMiB);
  }
};

}  // namespace splaygate::chain
