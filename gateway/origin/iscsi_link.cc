#include "gateway/origin/iscsi_link.h"

#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>
#include <poll.h>

#include "base/text.h"

namespace splaygate::origin {
namespace {

struct FreeTask {
  void operator()(scsi_task* task) const { scsi_free_scsi_task(task); }
};
using ScsiTask = std::unique_ptr<scsi_task, FreeTask>;

ScsiTask make_task(const IscsiRequest& request, scsi_iovec& buffer) {
  const bool writes = !request.data_out.empty();
  const Bytes data = writes ? request.data_out.bytes() : request.data_in;
  const int direction = writes ? SCSI_XFER_WRITE : data.empty() ? SCSI_XFER_NONE : SCSI_XFER_READ;
  ScsiTask task(scsi_create_task(static_cast<int>(scsi::cdb_length(request.cdb)),
                                 const_cast<uint8_t*>(request.cdb.bytes().data()), direction,
                                 static_cast<int>(data.size())));
  SG_CHECK(task != nullptr);
  buffer = {const_cast<uint8_t*>(data.data()), data.size()};
  if (direction == SCSI_XFER_WRITE) scsi_task_set_iov_out(task.get(), &buffer, 1);
  if (direction == SCSI_XFER_READ) scsi_task_set_iov_in(task.get(), &buffer, 1);
  return task;
}

IscsiAnswer answer_of(const scsi_task& task, const PduFilter::Receipt& receipt) {
  constexpr size_t kSenseLengthBytes = 2;
  const auto expected = static_cast<size_t>(task.expxferlen);
  const size_t missing =
      task.residual_status == SCSI_RESIDUAL_UNDERFLOW ? std::min(task.residual, expected) : 0;
  IscsiAnswer answer{.lost = false,
                     .response = receipt.response,
                     .status = scsi::StatusCode{receipt.status},
                     .transferred = std::min(expected - missing, receipt.data_bytes)};
  // After CHECK CONDITION, that is the response's data segment.
  const Bytes segment(task.datain.data, static_cast<size_t>(task.datain.size));
  if (answer.status == scsi::StatusCode::kCheckCondition && segment.size() > kSenseLengthBytes)
    answer.set_sense(segment.subspan(kSenseLengthBytes));
  return answer;
}

// libiscsi reports its own failures as statuses beyond SCSI's one byte.
bool is_scsi_status(int status) { return status >= 0 && status <= 0xff; }

}  // namespace

void IscsiLink::Call::on_callback(iscsi_context* /*context*/, int result, void* /*data*/, void* self) {
  Call& call = *static_cast<Call*>(self);
  if (!call.status) call.status = result;
  call.ended.notify();
}

IscsiLink::IscsiLink(io::Loop& loop, Login login)
    : loop_(loop),
      login_(std::move(login)),
      context_(iscsi_create_context(login_.initiator.c_str())),
      connect_call_(loop.scheduler()),
      output_queued_(loop.scheduler()),
      output_sent_(loop.scheduler()),
      call_ended_(loop.scheduler()),
      lost_(loop.scheduler()),
      pumps_(loop.scheduler()) {
  SG_CHECK(context_ != nullptr);
  iscsi_set_noautoreconnect(context_, 1);
  iscsi_set_targetname(context_, login_.url.target.c_str());
  iscsi_set_session_type(context_, ISCSI_SESSION_NORMAL);
  iscsi_set_header_digest(context_, ISCSI_HEADER_DIGEST_NONE_CRC32C);
  iscsi_set_isid_random(context_, (login_.session_id >> 16) & 0xffffff, login_.session_id & 0xffff);
  const Credentials& ours = login_.url.chap;
  const Credentials& theirs = login_.url.mutual_chap;
  if (!ours.user.empty()) iscsi_set_initiator_username_pwd(context_, ours.user.c_str(), ours.secret.c_str());
  if (!theirs.user.empty())
    iscsi_set_target_username_pwd(context_, theirs.user.c_str(), theirs.secret.c_str());
}

IscsiLink::~IscsiLink() { SG_CHECK(context_ == nullptr); }

Task<bool> IscsiLink::log_in(io::Address address, Time deadline) {
  const bool connected = co_await connect(address, deadline);
  if (!connected) co_return false;

  Call call(loop_.scheduler());
  const Time sent = loop_.scheduler().now();
  if (iscsi_login_async(context_, Call::on_callback, &call) != 0) drop("cannot log in: " + library_error());
  const bool answered = co_await await_call(call, deadline);
  if (!answered || lost()) co_return false;
  note_round_trip(sent, true);
  if (call.status == SCSI_STATUS_GOOD) co_return true;
  if (call.status == SCSI_STATUS_REDIRECT) {
    const Result<io::Endpoint> next =
        io::Endpoint::parse(split(iscsi_get_target_address(context_), ',')[0], kIscsiPort);
    if (next) redirect_ = *next;
  }
  drop("the login was refused: " + library_error());
  co_return false;
}

Task<bool> IscsiLink::connect(const io::Address& address, Time deadline) {
  if (lost()) co_return false;
  if (iscsi_connect_async(context_, address.text().c_str(), Call::on_callback, &connect_call_) != 0) {
    drop("cannot connect: " + library_error());
    co_return false;
  }
  if (const int error = socket_.attach(iscsi_get_fd(context_))) {
    drop("cannot connect: " + io::error_text(error));
    co_return false;
  }
  address_ = address;

  pumps_.spawn(pump_output());
  const bool answered = co_await await_call(connect_call_, deadline);
  if (!answered || lost()) co_return false;
  pumps_.spawn(pump_input());
  co_return true;
}

Task<IscsiAnswer> IscsiLink::execute(IscsiRequest request, Time deadline, Duration patience) {
  if (lost()) co_return IscsiAnswer{};
  scsi_iovec buffer{};
  const ScsiTask task = make_task(request, buffer);
  Call call(loop_.scheduler());
  PduFilter::Receipt receipt;
  if (iscsi_scsi_command_async(context_, lun_field_, task.get(), Call::on_callback, nullptr, &call) != 0) {
    drop("cannot send a command: " + library_error());
    co_return IscsiAnswer{};
  }
  socket_.filter().follow(task->itt, receipt);
  const Time sent = loop_.scheduler().now();
  const bool is_lone_ping =
      calls_.empty() && scsi::Opcode{request.cdb.get(scsi::kOpcode)} == scsi::Opcode::kTestUnitReady;
  const bool answered = co_await await_call(call, deadline, patience);
  socket_.filter().forget(task->itt);
  if (!answered || !is_scsi_status(*call.status)) {
    left_changes_behind_ = left_changes_behind_ || !request.data_out.empty();
    drop("the connection was lost");
    co_return IscsiAnswer{};
  }

  note_round_trip(sent, is_lone_ping);
  deadline = std::max(deadline, loop_.scheduler().now() + patience);
  const IscsiAnswer answer = answer_of(*task, receipt);
  if (answer.reports_lost_write()) {
    drop("it reports " + answer.text());
    on_write_lost(answer);
  }
  // An origin may answer a write before it has all the data, which libiscsi goes on to send from our buffer.
  while (receipt.data_bytes < request.data_out.size() && !lost() && sending_) {
    const bool in_time = co_await output_sent_.wait_until(deadline);
    if (!in_time) drop("it takes no more data");
  }
  co_return answer;
}

Task<> IscsiLink::log_out(Time deadline) {
  if (lost()) co_return;
  Call call(loop_.scheduler());
  if (iscsi_logout_async(context_, Call::on_callback, &call) == 0) co_await await_call(call, deadline);
  drop("logged out");
}

// Yields whether the callback came. If not, the link is lost and libiscsi has let go of the call.
Task<bool> IscsiLink::await_call(Call& call, Time deadline, Duration patience) {
  calls_.push_back(call);
  output_queued_.notify();
  while (!call.status && !lost()) {
    const bool in_time = co_await call.ended.wait_until(deadline);
    if (in_time || call.status) continue;
    deadline = last_move_of(call) + patience;
    if (deadline <= loop_.scheduler().now()) drop("it does not answer");
  }
  if (const auto next = std::next(calls_.iterator_to(call)); next != calls_.end())
    next->moved_up = loop_.scheduler().now();
  call.unlink();
  call_ended_.notify();
  co_return call.status.has_value();
}

// When any call before it last ended.
Time IscsiLink::last_move_of(const Call& call) const {
  Time last = call.moved_up;
  for (auto earlier = calls_.begin(); &*earlier != &call; ++earlier) last = std::max(last, earlier->moved_up);
  return last;
}

// Any answer can show that the origin is nearer than it seemed, but few that it is farther.
void IscsiLink::note_round_trip(Time sent, bool may_raise) {
  const Time now = loop_.scheduler().now();
  if (may_raise || now - sent < least_round_trip()) round_trips_.note(now - sent, now);
}

void IscsiLink::drop(std::string reason) {
  if (lost()) return;
  loss_ = std::move(reason);
  if (socket_.get() >= 0) loop_.cancel(socket_.get());
  // Calls some callbacks and skips others. Either way, it refers to no buffer of ours afterwards.
  iscsi_destroy_context(std::exchange(context_, nullptr));
  for (Call& call : calls_) call.ended.notify();
  output_queued_.notify();
  output_sent_.notify();
  lost_.notify();
}

Task<> IscsiLink::close() {
  drop("closed");
  co_await pumps_.drained();
  while (!calls_.empty()) co_await call_ended_.wait();
  socket_.close();
}

Task<> IscsiLink::pump_input() {
  const FilteredSocket::Service let_read = [this] { return service(POLLIN); };
  while (!lost()) {
    const int events = co_await loop_.poll(socket_.get(), POLLIN);
    if (lost()) break;
    last_input_ = loop_.scheduler().now();
    // Answers that arrived before the end of the stream still count.
    if (events <= 0 || (events & POLLIN) == 0 || !socket_.receive(let_read)) end_connection();
    // A ping, an R2T or a wider window can give it something to send.
    if (!lost() && (socket_.filter().owes_answers() || wants_output())) {
      sending_ = true;
      output_queued_.notify();
    }
    co_await loop_.scheduler().after_output();
  }
}

Task<> IscsiLink::pump_output() {
  co_await loop_.poll(socket_.get(), POLLOUT);
  int error = 0;
  socklen_t size = sizeof error;
  getsockopt(socket_.get(), SOL_SOCKET, SO_ERROR, &error, &size);
  // This is how libiscsi learns that it is connected.
  if (error == 0 && !lost() && service(POLLOUT)) error = socket_.interpose();
  if (error != 0) drop("cannot connect: " + io::error_text(error));

  const FilteredSocket::Service let_write = [this] { return !wants_output() || service(POLLOUT); };
  while (!lost()) {
    const FilteredSocket::Progress progress = socket_.send(let_write);
    sending_ = progress == FilteredSocket::Progress::kBlocked;
    if (progress == FilteredSocket::Progress::kEnded) {
      end_connection();
    } else if (sending_) {
      co_await loop_.poll(socket_.get(), POLLOUT);
    } else {
      output_sent_.notify();
      co_await output_queued_.wait();
    }
  }
}

// Returns whether the link is still up.
bool IscsiLink::service(int events) {
  if (iscsi_service(context_, events) != 0) end_connection();
  return !lost();
}

void IscsiLink::end_connection() {
  if (lost()) return;
  if (!socket_.filter().fault().empty()) return drop("it breaks the protocol: " + socket_.filter().fault());
  // A refused login can end the connection too, and is the better explanation.
  const bool refused = iscsi_is_logged_in(context_) == 0 && !calls_.empty() && calls_.front().status > 0;
  drop(refused ? "the login was refused: " + library_error() : "the connection was lost");
}

bool IscsiLink::wants_output() const { return (iscsi_which_events(context_) & POLLOUT) != 0; }

std::string IscsiLink::library_error() const { return std::string(trimmed(iscsi_get_error(context_))); }

}  // namespace splaygate::origin
