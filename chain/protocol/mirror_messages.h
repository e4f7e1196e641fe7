#pragma once

#include "chain/protocol/messages.h"

// What an owner and its mirror say to each other. docs/internals/mirror.md has the rules.
namespace splaygate::chain {

struct JournalRecord {
  static constexpr uint64_t kMaxDataBytes = 64 * kKiB;

  WriteOp change;
  bool opens_epoch = false;
  SG_FIELDS(change, opens_epoch)
};

struct Replicated {
  // Of a greeting.
  enum class Verdict : uint8_t {
    kRefused,
    kResume,     // it has a current copy of that history
    kBehind,     // it has durably given up any claim to take over
    kHasMore,    // it has records that the owner has lost
    kTakenOver,  // by force
  };

  std::optional<Status> status;
  std::string problem{};  // for the operator
  Roles roles{};
  Verdict verdict = Verdict::kRefused;
  uint64_t ticket = 0;  // for each request of the session
  Duration lease{};     // from when it was asked for, in which the mirror will not serve
  // The first record that has not passed each mark.
  uint64_t accepted = 0;
  uint64_t written = 0;
  uint64_t synced = 0;
  uint64_t released = 0;
  bool is_current = false;
  std::vector<JournalRecord> records{};  // that were fetched
  SG_FIELDS(status, problem, roles, verdict, ticket, lease, accepted, written, synced, released, is_current,
            records)
};

struct Replicate {
  using Reply = Replicated;
  static constexpr uint64_t kMaxBytes = 512 * kKiB;
  static constexpr size_t kMaxRecords = 1024;
  enum class Kind : uint8_t {
    kGreet,    // begins a session. The owner has the records from `first` to `end`
    kReset,    // drop the copy, and begin one of `history` at `first`
    kAppend,   // `records`, from `first` on
    kFetch,    // the records from `first` on
    kDismiss,  // drop the copy for good
  };

  Name volume{};
  Kind kind = Kind::kGreet;
  Roles roles{};
  uint64_t ticket = 0;
  uint64_t history = 0;  // of a greeting: 0 unless the owner can resume
  uint64_t first = 0;
  uint64_t end = 0;
  bool is_blank = false;   // the owner remembers nothing of the pair
  bool is_alone = false;   // it believes that the mirror is behind
  uint64_t inherited = 0;  // the generation whose journal the owner has taken over
  std::vector<JournalRecord> records{};
  uint64_t sync_before = 0;
  uint64_t destaged = 0;
  bool release_now = false;
  bool is_current = false;  // the owner acknowledges nothing any more that the mirror lacks
  std::optional<DiskInfo> disk{};
  std::optional<std::vector<uint8_t>> reservations{};
  SG_FIELDS(volume, kind, roles, ticket, history, first, end, is_blank, is_alone, inherited, records,
            sync_before, destaged, release_now, is_current, disk, reservations)

  static void tags(auto& self, auto tag) {
    if (self.disk) tag(1, self.disk->target_lun);
  }
};

}  // namespace splaygate::chain
