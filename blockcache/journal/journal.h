#pragma once

#include "blockcache/journal/volume_log.h"

namespace splaygate::journal {

struct Opening {
  enum class Outcome : uint8_t {
    kOpened,
    kFormatted,
    // With any of the rest the medium is not used, and the volumes that may have dirty data are offline.
    kNoMedium,
    kLocked,  // as by a key that is missing
    kTooSmall,
    kHoldsSomethingElse,
    kLaterVersion,
    kNotOurs,  // another node's journal, with dirty data
    kDamaged,  // both copies of the table
    kMediumFailed,
    kStateUnreadable,
  };

  bool ok() const { return outcome == Outcome::kOpened || outcome == Outcome::kFormatted; }

  Outcome outcome = Outcome::kNoMedium;
  std::string message;  // for the operator, unless ok()
};

// What an operator's salvage or discard has done.
struct Loss {
  uint64_t salvaged_bytes = 0;
  uint64_t records_given_up = 0;  // at least
  std::string summary;            // for the operator
};

// One medium for the write-back volumes of a node, and a state file that says which of them depend on it.
// open() comes before all else, and close() after each WriteBack has stopped. It outlives them.
class Journal : Immovable {
 public:
  struct Options {
    uint64_t nonce = 0;                     // random: it names the journal if the medium is formatted
    std::optional<uint64_t> index_bytes{};  // by default it follows the size of the medium
    Duration settle_time = std::chrono::seconds(2);  // before destaging, after an unclean stop
    std::string lock{};  // why there is no medium, if there is one that may have dirty data
  };

  // `medium` is null if it is missing, or none is configured.
  Journal(Scheduler& scheduler, Log& log, LocalDevice* medium, StateFile& state, Options options);

  Task<Opening> open();
  // Seals the records that are left. False if the medium or the state file has not answered by the deadline:
  // then the kernel may still use the journal's buffers, and it must not be destroyed.
  Task<bool> close(Time deadline);

  // These three move it to another medium. It takes no records while it is suspended.
  void set_suspended(bool suspended);
  // For one that is suspended. False, with nothing changed, unless every log has been retired and the medium
  // has ended its work by the deadline.
  Task<bool> leave_medium(Time deadline);
  // For one without a medium. `medium` may be null.
  Task<Opening> move_to(LocalDevice* medium, Options options);
  // Whether no volume is listed.
  bool is_vacant() const;

  // The volumes that have dirty data, or are offline for the lack of it.
  std::vector<std::string> dirty_volumes() const;
  // Gives up all records of a volume that has no WriteBack at work.
  Task<Result<Loss>> discard(std::string volume, Time deadline);

  // Frees what it keeps in memory for clean volumes that have no WriteBack, unless it is busy.
  void forget_unused_logs();

  // Whether it takes records.
  bool usable() const {
    return opening_.ok() && !shared_.store.failed() && !shared_.store.displaced() && !closing_ && !suspended_;
  }
  // Whether the next start would not find the medium. From then on it takes no records.
  bool look_for_displacement() { return shared_.store.look_for_displacement(); }
  // Empty if there is none.
  std::string problem() const;
  uint64_t used_bytes() const { return shared_.space.used_bytes(); }
  uint64_t capacity_bytes() const { return shared_.space.capacity_bytes(); }

  // For WriteBack, which never has begin() and retire() run together on one log.
  VolumeLog& log_of(const std::string& volume);
  // Whether the table has a row for it.
  bool can_list(const VolumeLog& log) const;
  // Makes the log ready for records. It keeps its binding if it has one.
  Task<bool> begin(VolumeLog& log, Binding binding, Time deadline);
  // Takes the log off both lists, and forgets its records for good.
  Task<bool> retire(VolumeLog& log, Time deadline);
  // The same, with an account of what was still dirty.
  Task<Result<Loss>> give_up(VolumeLog& log, Time deadline);

 private:
  struct Found {
    Stream stream;
    Recovered recovered;
  };

  Task<Opening> open_medium(const DirtyVolumes& claims);
  static Task<> find_streams(Scanner& scanner, const StreamTable& table, const DirtyVolumes& claims,
                             std::deque<Found>& streams);
  Task<Opening> read_table(StreamTable& table);
  Task<Opening> check_blank();
  Task<> cut_off(const Found& found, Geometry geometry);
  Task<bool> write_again(const Records& records, Sequence from);
  void adopt(Found found, const DirtyVolumes& claims);
  void note_missing(const DirtyVolumes& claims);
  Opening refusal(Opening::Outcome outcome, std::string_view text) const;

  Task<bool> save_progress();
  Task<bool> write_table();
  Task<bool> save_claims();

  Shared shared_;
  StateFile& state_;
  Options options_;
  Opening opening_;
  bool in_doubt_ = false;  // nothing says which volumes have dirty data
  bool closing_ = false;
  bool suspended_ = false;
  bool state_failing_ = false;
  uint64_t counter_ = 0;
  uint64_t revision_ = 0;     // of the last table that is durable
  uint64_t weaker_copy_ = 0;  // written first, so that a crash leaves the other
  std::map<std::string, VolumeLog> logs_;
  CoalescedTask claims_;
};

}  // namespace splaygate::journal
