#pragma once

#include <deque>
#include <functional>

#include "base/gate.h"
#include "gateway/io/reader.h"
#include "gateway/io/writer.h"
#include "gateway/layout/answers.h"
#include "gateway/layout/change_batch.h"
#include "gateway/layout/child_process.h"
#include "gateway/layout/read_quota.h"

namespace splaygate::layout {

// The daemon's side of one helper process, from its start until it is reaped. It sends one call at a time,
// serves one read at a time, and kills the process at its first fault.
class HelperSession : public Linked, Immovable {
 public:
  struct Request {
    protocol::Kind kind = protocol::Kind::kPing;
    std::vector<uint8_t> body{};
    uint64_t max_bytes = 0;  // of hints
  };

  // Deletes a session that has drained. Of any other it only kills the process: the loop has stopped for
  // good, and the kernel may still write to the session's memory.
  struct Deleter {
    void operator()(HelperSession* session) const;
  };

  HelperSession(io::Loop& loop, const Limits& limits, std::function<Device*()> source, const DiskInfo& disk,
                io::Fd socket);

  void start(std::vector<std::string> command, io::Fd helpers_socket);

  // A Failure if no answer comes by then. The session must not have ended, but may go meanwhile.
  Task<Answer> call(Request request, Time deadline);
  void note_change(Extent range);
  Time last_used() const { return last_used_; }

  // Whether its disk is still what `disk` describes. If not, it retires.
  bool check_disk(const DiskInfo& disk);
  // Ends it through no fault of its own. `reason` follows "it". It leaves its list, as at any end.
  void retire(std::string reason);
  bool is_retired() const { return is_retired_; }

  // Yields the reason once the process is gone, and fails the calls that are left.
  Task<std::string> ended();
  // Until its last read has ended too.
  Task<> drained() { return gate_.drained(); }

 private:
  struct Call {
    Call(Scheduler& scheduler, Request its_request) : request(std::move(its_request)), done(scheduler) {}

    Request request;
    std::optional<Answer> answer;
    Signal done;
  };

  Task<> run_process(std::vector<std::string> command, io::Fd helpers_socket);
  Task<> receive();
  Task<> serve_reads();
  Task<> serve_read(Extent range);
  Task<> watch();

  void take_read(Bytes body);
  void take_answer(protocol::Kind kind, Bytes body);
  void send_next_call();
  void send_changes();
  void send(protocol::Kind kind, Bytes body);
  // Each does what is due, and returns when to look again.
  Time watch_call();
  Time watch_silence();
  // With no reason, the way that the process ended is given.
  void fail(std::string reason);

  Scheduler& scheduler_;
  Limits limits_;
  std::function<Device*()> source_;
  DiskInfo disk_;
  ChildProcess process_;
  io::Socket socket_;
  io::Reader reader_{socket_};
  io::Writer writer_{socket_};

  std::deque<std::shared_ptr<Call>> queue_;
  std::shared_ptr<Call> sent_;
  Time sent_at_{};
  Duration disk_time_{};  // since then
  Time last_used_ = scheduler_.now();

  std::optional<Extent> read_;
  ReadQuota quota_{limits_};
  ChangeBatch changes_;
  Time changes_due_ = kNever;

  bool is_ending_ = false;
  bool is_retired_ = false;
  std::string reason_;
  std::optional<std::string> exit_;
  Signal changed_{scheduler_};
  Gate gate_{scheduler_};
};

}  // namespace splaygate::layout
