#pragma once

#include <memory>
#include <optional>
#include <string>

#include "base/gate.h"
#include "base/recent_best.h"
#include "gateway/io/loop.h"
#include "gateway/origin/filtered_socket.h"
#include "gateway/origin/iscsi_answer.h"
#include "gateway/origin/iscsi_url.h"

struct iscsi_context;

namespace splaygate::origin {

// One connection to an iSCSI origin: a libiscsi context, driven by the loop. It never reconnects. Once it
// is lost, every call ends at once, and close() must be awaited before it goes.
class IscsiLink : Immovable {
 public:
  struct Login {
    IscsiUrl url;
    std::string initiator;
    uint64_t session_id = 0;  // the same on every connection, so that the origin ends the one before
  };

  IscsiLink(io::Loop& loop, Login login);
  ~IscsiLink();

  // On failure the link is lost.
  Task<bool> log_in(io::Address address, Time deadline);
  // A missed deadline loses the link: libiscsi cannot take back one command safely. It is not missed
  // within `patience` of the answer to an earlier command, behind which this one may have been queued.
  Task<IscsiAnswer> execute(IscsiRequest request, Time deadline, Duration patience = {});
  // For the commands to come: the first two bytes of the LUN's address.
  void set_lun_field(uint16_t field) { lun_field_ = field; }
  Task<> log_out(Time deadline);

  // Resets the connection, discarding what the kernel has not sent.
  void drop(std::string reason);
  Task<> close();

  // Called with the answer to any command, if that reports a lost write. The link is lost then.
  std::function<void(const IscsiAnswer&)> on_write_lost = [](const IscsiAnswer&) {};

  bool lost() const { return !loss_.empty(); }
  const std::string& loss() const { return loss_; }
  Wait wait_for_loss(Time deadline) { return lost_.wait_until(deadline); }
  // Ends those waits, though it is not lost.
  void wake_watcher() { lost_.notify(); }
  // Where the origin sent a login on to.
  const std::optional<io::Endpoint>& redirect() const { return redirect_; }
  // Once it has connected.
  const io::Address& address() const { return address_; }
  Time last_input() const { return last_input_; }
  // Once it has logged in.
  Duration least_round_trip() const { return round_trips_.best(); }
  // Whether a command with data for the origin went unanswered. It may still land.
  bool left_changes_behind() const { return left_changes_behind_; }

 private:
  // A call into libiscsi that awaits its callback.
  struct Call : Linked {
    explicit Call(Scheduler& scheduler) : ended(scheduler) {}
    static void on_callback(iscsi_context* context, int result, void* data, void* self);

    std::optional<int> status;
    Time moved_up{};  // when the call just before it last ended
    Signal ended;
  };

  Task<bool> await_call(Call& call, Time deadline, Duration patience = {});
  Time last_move_of(const Call& call) const;
  void note_round_trip(Time sent, bool may_raise);
  Task<bool> connect(const io::Address& address, Time deadline);
  Task<> pump_input();
  Task<> pump_output();
  bool service(int events);
  void end_connection();
  bool wants_output() const;
  std::string library_error() const;

  io::Loop& loop_;
  Login login_;
  iscsi_context* context_ = nullptr;
  FilteredSocket socket_;
  uint16_t lun_field_ = 0;
  bool sending_ = false;
  io::Address address_;
  std::string loss_;
  std::optional<io::Endpoint> redirect_;
  Time last_input_{};
  RecentBest<Duration> round_trips_;
  bool left_changes_behind_ = false;
  Call connect_call_;  // libiscsi may call it back again, when the socket fails
  LinkedList<Call> calls_;
  Signal output_queued_;
  Signal output_sent_;
  Signal call_ended_;
  Signal lost_;
  Gate pumps_;
};

}  // namespace splaygate::origin
