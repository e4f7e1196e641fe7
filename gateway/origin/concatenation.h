#pragma once

#include <list>
#include <memory>

#include "base/gate.h"
#include "base/log.h"
#include "base/state_file.h"
#include "gateway/origin/layout.h"
#include "gateway/origin/origin.h"

namespace splaygate::origin {

// Several origins, one behind the other. It is ready once each has been seen, and for as long as they fit the
// layout on record. A part that is away holds up only what needs it.
class Concatenation final : public Origin {
 public:
  struct Ingredient {
    std::unique_ptr<Origin> origin;
    uint64_t bytes = 0;  // to use of it; 0: all
  };
  struct Options {
    std::string volume;
    std::vector<Ingredient> parts;
    std::unique_ptr<StateFile> record;
    Layout recorded;  // what that holds; empty if nothing
    bool only_to_look = false;
  };

  Concatenation(Scheduler& scheduler, Log& log, Options options);

  const DiskInfo* disk() const override;
  Task<Status> read(ReadRequest request, SliceList& out) override;
  Task<Status> change(WriteOp change) override;
  Task<Status> flush() override;
  Task<Status> allocation(Extent range, Allocation& out) override;
  Task<Status> verify(Extent range) override;
  Time last_progress() const override;

  std::string location() const override;
  std::string problem() const override;
  Fence fence() const override;
  std::vector<Part> parts() const override;
  void doubt_part(size_t part, const std::string& other_volume) override;
  std::string last_refusal() const override { return first_among_parts(&Origin::last_refusal); }
  std::string alarm() const override { return first_among_parts(&Origin::alarm); }
  bool accept_other_disk(Accepted as) override;
  Task<std::optional<Failure>> rescan() override;
  void abort_writes() override;
  void set_credentials(const IscsiUrl& url) override;
  // The parts that are reached over a network share one Way.
  void set_limit(traffic::Rate limit) override;
  void set_timeout(Duration timeout) override;
  std::optional<Traffic> link_figures() const override;
  bool keeps_unflushed_writes() const override;
  void flush_soon() override;
  uint64_t flushes_done() const override;
  Task<> start() override;
  Task<bool> stop() override;
  Task<> abandon() override;

 private:
  struct Member final : Watcher {
    Member(Concatenation& owner, size_t number, std::unique_ptr<Origin> part);
    void on_stale(Extent range) override;
    void on_disk_changed() override;

    Concatenation& whole;
    size_t index;
    std::unique_ptr<Origin> origin;
    bool warned_of_growth = false;
    uint64_t flushes_before_round = 0;
  };
  struct PartRange {
    Origin* origin = nullptr;
    Extent in_whole;
    Extent in_part;
  };
  // Keeps the layout as it is.
  struct Operation : Linked {
    explicit Operation(Concatenation& whole) { whole.operations_.push_back(*this); }
  };

  // By the record. The last part's has no end.
  Extent extent_of(size_t part) const;
  Status split(Extent range, std::vector<PartRange>& pieces) const;
  Task<Status> flush_part(Origin& part);

  // Null unless every part's disk is ready.
  const Proposal* proposal() const;
  std::string own_problem() const;
  std::string first_among_parts(std::string (Origin::*text)() const) const;
  Task<> supervise();
  Task<> follow_proposal();
  void report();

  Scheduler& scheduler_;
  Log& log_;
  std::string volume_;
  std::list<Member> members_;
  std::unique_ptr<StateFile> record_;
  Layout recorded_;
  std::optional<Layout> accepted_;
  // A part does not tell when its disk changes, so these are brought up to date whenever they are used.
  mutable std::vector<PartReport> sightings_;
  mutable std::optional<Proposal> proposal_;
  mutable bool fits_ = false;
  // Every part has been flushed since flush_soon() in each round that is done.
  mutable bool in_round_ = false;
  mutable uint64_t rounds_done_ = 0;
  uint64_t losses_ = 0;           // that parts have reported
  uint64_t losses_reported_ = 0;  // of those, how many a flush of the whole has failed for
  std::string reported_;
  bool only_to_look_;
  bool settled_;  // no part owes a flush for an earlier process
  mutable bool was_ready_ = false;
  bool cannot_save_ = false;
  bool stopping_ = false;
  LinkedList<Operation> operations_;
  Signal wake_;
  Signal looked_;
  Gate gate_;
};

}  // namespace splaygate::origin
