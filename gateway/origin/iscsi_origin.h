#pragma once

#include "base/block/unflushed.h"
#include "base/range_lock.h"
#include "gateway/origin/iscsi_session.h"
#include "gateway/origin/origin.h"
#include "gateway/origin/resender.h"

namespace splaygate::origin {

// A LUN of an iSCSI target. An origin that restarts loses what its write cache held, so each change is
// kept until a flush covers it, and is sent again after a reconnect.
class IscsiOrigin final : public Origin, private IscsiSession::Owner {
 public:
  // Kept changes take their memory from `unflushed_memory`.
  IscsiOrigin(io::Loop& loop, Log& log, IscsiSession::Options options, Budget& unflushed_memory);

  const DiskInfo* disk() const override;
  Task<Status> read(ReadRequest request, SliceList& out) override;
  Task<Status> change(WriteOp change) override;
  Task<Status> flush() override;
  Task<Status> allocation(Extent range, Allocation& out) override;
  Task<Status> verify(Extent range) override;
  Time last_progress() const override { return session_.progress().last; }

  std::string location() const override { return session_.options().login.url.text(); }
  std::string problem() const override { return session_.problem(); }
  Fence fence() const override { return session_.fence(); }
  std::string last_refusal() const override { return session_.last_refusal(); }
  std::string alarm() const override { return alarm_; }
  void presume(const DiskInfo& disk) override { session_.presume(disk); }
  bool accept_other_disk(Accepted as) override { return session_.accept_other_disk(as); }
  Task<std::optional<Failure>> rescan() override;
  void abort_writes() override;
  void set_credentials(const IscsiUrl& url) override {
    if (url.is_same_lun(session_.options().login.url)) session_.set_credentials(url);
  }
  void set_timeout(Duration timeout) override { session_.set_timeout(timeout); }
  void set_limit(traffic::Rate limit) override { session_.turns().set_limit(limit); }
  std::optional<Traffic> link_figures() const override;
  bool keeps_unflushed_writes() const override { return !unflushed_.empty(); }
  void flush_soon() override { flush_wanted_.notify(); }
  uint64_t flushes_done() const override { return flushes_done_; }
  Task<> start() override;
  Task<bool> stop() override;
  Task<> abandon() override;

 private:
  void on_new_link() override;
  void on_contents_unknown() override { report_stale(kWholeVolume); }
  void on_disk_changed() override { report_disk_changed(); }
  void on_write_lost(const IscsiAnswer& answer) override;

  void on_shrunk() override;
  void on_other_disk_accepted() override;

  void begin_stopping();
  Task<Status> send_in_pieces(WriteOp change, uint64_t piece_bytes, Deadline& deadline);
  Task<Status> fill(WriteOp change);
  Task<Status> send_piece(WriteOp piece, Deadline& deadline);
  Task<std::optional<Grant>> take_memory(uint64_t bytes, Deadline& deadline);
  void keep(const WriteOp& change, Grant memory);
  Task<Status> flush_kept(Deadline& deadline);
  Task<Status> flush_all(Deadline& deadline);
  Task<Status> do_without_flushes(Deadline& deadline);
  Task<Status> write_with_fua(WriteOp change, Deadline& deadline);
  Task<> flush_in_background();
  bool takes_flushes() const;
  bool needs_fua() const;
  void lose(std::span<const Extent> ranges, Status cause);

  Scheduler& scheduler_;
  Log& log_;
  IscsiSession session_;
  Account account_;
  Unflushed unflushed_;
  RangeLock turns_;  // a target may let a read see a write that is half done, and tgt does
  Resender resender_;
  uint64_t losses_ = 0;           // times that acknowledged changes were given up
  uint64_t losses_reported_ = 0;  // of those, how many a flush has failed for
  bool knows_write_same_ = true;  // until it refuses one
  bool refuses_flushes_ = false;  // on this link
  bool warned_of_flushes_ = false;
  std::string alarm_;
  // Since the last flush: those that failed and may have landed, those that seemed to need none, and at first
  // those of an earlier process.
  uint64_t changes_not_kept_ = 1;
  uint64_t flushes_done_ = 0;
  bool stopping_ = false;
  Signal flush_wanted_;
  Gate gate_;
};

}  // namespace splaygate::origin
