#pragma once

#include <memory>

#include "base/fencing_lease.h"
#include "base/log.h"
#include "gateway/io/resolver.h"
#include "gateway/origin/deadline.h"
#include "gateway/origin/fence_probe.h"
#include "gateway/origin/iscsi_link.h"
#include "gateway/origin/iscsi_probe.h"
#include "gateway/origin/link_turns.h"
#include "gateway/origin/origin.h"

namespace splaygate::origin {

// Keeps a link to one LUN up: it connects, checks that the disk is the same, watches the link, and starts
// again when that is lost. Commands wait for a link, and are sent again on the next one.
class IscsiSession : Immovable {
 public:
  struct Options {
    std::string volume;
    IscsiLink::Login login;
    Duration timeout{};  // of silence, for one command with all its attempts
    FencingLease* fencing_lease = nullptr;
    std::shared_ptr<Way> way{};  // if it shares one
  };

  enum class Needs : uint8_t {
    kLink,
    kRestoredLink,  // one on which the origin has been sent all that it may have forgotten
  };

  // Of a command on one link.
  struct Outcome {
    Status status = Status::kUnreachable;
    bool is_for_next_link = false;  // this one was lost before the command's time was up
    uint64_t attempts = 0;
  };

  class Owner {
   public:
    // Before any command is sent on it. It counts as restored from note_restored() on.
    virtual void on_new_link() = 0;
    // The disk is another one.
    virtual void on_contents_unknown() = 0;
    // It may be another one under the same name, and yet it is used.
    virtual void on_shrunk() = 0;
    virtual void on_disk_changed() = 0;
    // The origin says that a write has failed which it had acknowledged. It does not say which.
    virtual void on_write_lost(const IscsiAnswer& answer) = 0;
    // Another disk is about to be used. Nothing that was meant for the old one may reach it.
    virtual void on_other_disk_accepted() = 0;

   protected:
    ~Owner() = default;
  };

  IscsiSession(io::Loop& loop, Log& log, Options options, Owner& owner);

  Task<> start();
  Task<> stop();

  Deadline deadline() const { return {progress_, options_.timeout, scheduler_.now()}; }
  // `before_sending` is called once for each link that the command is sent on.
  Task<Status> execute(IscsiRequest request, Needs needs, Deadline& deadline,
                       std::function<void()> before_sending = nullptr);
  // The two steps of that. `aborts` is what aborts() was when the command began.
  Task<Status> await_link(Needs needs, Deadline& deadline, uint64_t aborts);
  Task<Outcome> execute_now(IscsiRequest request, Deadline& deadline);
  uint64_t aborts() const { return aborts_; }

  void note_restored();
  void note_progress(LinkTurns::Direction direction);
  const Progress& progress() const { return progress_; }
  LinkTurns& turns() { return turns_; }
  const LinkTurns& turns() const { return turns_; }
  Scheduler& scheduler() const { return scheduler_; }

  void drop_link(std::string reason) {
    if (link_) link_->drop(std::move(reason));
  }

  // Null until the disk has been seen, and while another one stands in its place.
  const RemoteDisk* disk() const { return disk_ && !other_disk_ ? &*disk_ : nullptr; }
  void presume(const DiskInfo& disk);

  // Takes effect with the next attempt to connect. False if no other disk has been seen.
  bool accept_other_disk(Accepted as);
  // Asks the LUN anew what it is.
  Task<std::optional<Failure>> rescan();
  // Ends the commands that wait for a link, for a turn, or to be tried again, with kUnreachable.
  void abort_waiting();
  void set_credentials(const IscsiUrl& url) {
    options_.login.url.chap = url.chap;
    options_.login.url.mutual_chap = url.mutual_chap;
  }
  Fence fence() const { return fence_; }
  bool ready() const { return ready_ && !stopping_ && !link_->lost(); }
  const std::string& problem() const { return problem_; }
  const std::string& last_refusal() const { return last_refusal_; }
  void set_timeout(Duration timeout) { options_.timeout = timeout; }
  const Options& options() const { return options_; }

 private:
  Task<> supervise();
  Task<std::string> establish();
  Task<Result<RemoteDisk>> find_lun();
  Task<Result<RemoteDisk>> try_address(io::Address address, Duration patience);
  Task<std::string> log_in(io::Address address, Time deadline);
  Task<std::string> check_fencing_lease() const;
  Task<> ping(IscsiLink& link, Time deadline = kNever);
  Task<> confirm_distance(IscsiLink& link);
  Task<> measure_queue(IscsiLink& link);
  Task<> look_again(IscsiLink& link);
  Status conclude(const IscsiRequest& request, const IscsiAnswer& answer);
  void note_refusal(const IscsiRequest& request, const IscsiAnswer& answer);
  void note_answer(const IscsiAnswer& answer, Time sent);
  Task<> close_link();
  std::string adopt(const RemoteDisk& found);
  Duration silence_limit() const;
  Task<> use_link();
  Task<> watch_link();
  Task<> probe_fence(io::Address address);
  Task<> pause_until(Time time);
  void report(std::string problem);

  io::Loop& loop_;
  Scheduler& scheduler_;
  Log& log_;
  Options options_;
  Owner& owner_;
  io::Resolver resolver_;
  LinkTurns turns_;
  Progress progress_;
  std::shared_ptr<IscsiLink> link_;
  std::optional<LunProbe> probe_;            // of that link
  io::Address dialled_;                      // for it, before any redirect
  std::optional<io::Address> not_ready_at_;  // is tried last
  std::optional<RemoteDisk> disk_;
  std::optional<DiskInfo> other_disk_;  // that stands in its place
  std::optional<DiskInfo> accepted_;
  Accepted accepted_as_ = Accepted::kAnotherDisk;
  std::optional<FenceProbe> fence_probe_;  // while it runs
  Fence fence_ = Fence::kUnknown;
  int fence_probes_ = 0;
  std::string problem_ = "connecting";
  std::string last_refusal_;
  std::optional<Failure> last_look_;
  uint64_t looks_begun_ = 0;
  uint64_t looks_ended_ = 0;
  bool rescan_wanted_ = false;
  uint64_t aborts_ = 0;
  Time late_writes_until_{};
  Time answered_{};  // when the latest command that was answered had been sent
  Time next_error_line_{};
  bool attempted_ = false;
  bool ready_ = false;
  bool restored_ = false;
  bool stopping_ = false;
  Signal changed_;
  Gate gate_;
};

}  // namespace splaygate::origin
