#pragma once

#include "chain/coherence/unflushed_writes.h"

namespace splaygate::chain {

// The chain as the upstream of this node's cache of a volume. What finds no way to the home is tried again,
// in later terms, until the volume's timeout.
class ChainUpstream final : public blockcache::Upstream {
 public:
  explicit ChainUpstream(CoherentVolume& volume);

  const DiskInfo* disk() const override;
  bool may_export() const override;
  std::string problem() const override;
  bool allows_hits() const override;
  bool allows_prefetching() const override;
  blockcache::LayoutPredictor* layout_predictor() override { return layout_predictor_; }
  void note_read(Extent range) override;
  void note_stored(Extent range) override;
  Extent first_chunk(Extent range) const override;
  Task<Status> await_readable(ReadRequest request, Time deadline) override;
  void revalidate_for(const blockcache::Miss& prefetch) override;
  Task<bool> register_copy(Extent range) override;
  bool needs_secured_changes() const override;
  blockcache::RoutePtr route(Time deadline) override;
  Time last_progress() const override;
  Task<Status> change(WriteOp change) override;
  Task<Status> flush() override;
  Task<Status> allocation(Extent range, Allocation& out) override;
  Task<Status> verify(Extent range) override;
  Task<Status> destage(std::vector<Epoch> epochs) override;
  Task<Status> read_back(Extent range, SliceList& out) override;
  Task<Status> refresh(Extent range) override;

  // Fails what waits for a way to the home, and forgets unflushed writes, so that neither is sent later.
  void abort_writes();
  // With the next number of this node's, for the present term.
  Write make_write(WriteOp change);
  void set_layout_predictor(blockcache::LayoutPredictor& predictor) { layout_predictor_ = &predictor; }
  UnflushedWrites& unflushed() { return unflushed_; }
  const UnflushedWrites& unflushed() const { return unflushed_; }

 private:
  LeaseSource& source() const;
  const DiskInfo* exported_disk() const { return may_export() ? disk() : nullptr; }
  bool has_overdue_copies() const;
  Time deadline() const;
  Task<Status> await_turn(Time deadline);
  // Repeats `attempt`, which yields an optional status, whenever the source is current, until there is an
  // answer.
  template <class Attempt>
  Task<Status> persist(Attempt attempt);
  Task<std::optional<Status>> try_change(WriteOp change, Time deadline, bool& was_sent);
  void note_failed(Extent range);
  Task<Status> destage_as_writes(std::vector<Epoch> epochs, DiskInfo meant);

  CoherentVolume& volume_;
  const Context& context_;
  blockcache::LayoutPredictor* layout_predictor_ = nullptr;
  uint64_t last_write_ = 0;
  uint64_t aborts_ = 0;
  uint64_t losses_reported_ = 0;
  UnflushedWrites unflushed_;
};

}  // namespace splaygate::chain
