#pragma once

#include <functional>
#include <memory>

#include "base/gate.h"
#include "chain/coherence/change_record.h"
#include "chain/coherence/context.h"

namespace splaygate::chain {

// Which regions of a volume may have changed since a version of this run of its home, or of an earlier one.
//
// A region is stored as open before a write to it goes out, and a later run takes it for changed. It is
// closed, with the number of its last change, once it has rested and the origin has been flushed.
class DurableChangeLog : Immovable {
 public:
  // Keeps a write's regions open for as long as it lives.
  class Intent : public Linked, Immovable {
   public:
    Intent(DurableChangeLog& log, Extent its_range) : range(its_range) { log.intents_.push_back(*this); }
    Extent range;
  };

  // It may block, to load what the last run stored. `flush` yields whether the origin has been.
  DurableChangeLog(const Context& context, const Name& volume, StoredVolume& stored, uint64_t log_id,
                   std::function<Task<bool>()> flush);

  ChangeVersion first_version() const { return {log_id_, record_.first_change}; }

  // Once the roles are settled, and before the node's state is saved.
  void start();
  // For a volume that changes without writes. Nothing is stored for the rest of the run.
  void give_up();
  void stop();
  Task<> drained() { return gate_.drained(); }

  // Whether a write to `range` may go out now.
  bool covers(Extent range) const;
  // Sees to that. False if neither the log can be stored, nor that it is void.
  Task<bool> open(Extent range, uint64_t disk_bytes);

  void note(Extent range, uint64_t change);
  // Ends once a restart would know of all that has been noted. False as above.
  Task<bool> sync();

  // In order of offset. Nothing if the version is of a run that it does not know.
  std::optional<std::vector<Extent>> changed_since(ChangeVersion version) const;

 private:
  using Regions = ChangeRecord::Regions;
  enum class State : uint8_t { kKept, kToBeVoided, kVoid };

  void load();
  bool is_of_these_roles() const;
  void begin_series();
  void fit(uint64_t disk_bytes);
  void save_soon();
  Task<> save();
  Task<bool> make_void();
  Task<> close_rested_regions();

  const Context& context_;
  Name volume_;
  StoredVolume& stored_;
  uint64_t log_id_;
  std::function<Task<bool>()> flush_;
  std::unique_ptr<StateFile> file_;
  ChangeRecord record_;
  State state_ = State::kKept;
  Regions stored_open_;  // whichever text a crash would leave
  Regions written_;      // since the last look for regions to close
  LinkedList<Intent> intents_;
  size_t openings_ = 0;  // likewise
  uint64_t edits_ = 0;
  uint64_t edits_tried_ = 0;
  bool is_fitted_ = false;
  bool started_ = false;
  bool saving_ = false;
  bool stopping_ = false;
  Signal changed_;
  Gate gate_;
};

}  // namespace splaygate::chain
