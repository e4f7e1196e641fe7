#include "gateway/origin/iscsi_link.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>
#include <poll.h>

#include <netinet/in.h>
#include <netinet/tcp.h>
#include "base/text.h"

namespace splaygate::origin {
namespace {

// libiscsi has no name for most of them.
constexpr std::array<std::string_view, 16> kSenseKeyNames{
    "NO SENSE",       "RECOVERED ERROR", "NOT READY",      "MEDIUM ERROR",
    "HARDWARE ERROR", "ILLEGAL REQUEST", "UNIT ATTENTION", "DATA PROTECT",
    "BLANK CHECK",    "VENDOR SPECIFIC", "COPY ABORTED",   "ABORTED COMMAND",
    "sense key Ch",   "VOLUME OVERFLOW", "MISCOMPARE",     "COMPLETED"};

struct FreeTask {
  void operator()(scsi_task* task) const { scsi_free_scsi_task(task); }
};
using ScsiTask = std::unique_ptr<scsi_task, FreeTask>;

ScsiTask make_task(const IscsiLink::Request& request, scsi_iovec& buffer) {
  const bool writes = !request.data_out.empty();
  const Bytes data = writes ? request.data_out : request.data_in;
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

IscsiLink::Answer answer_of(const scsi_task& task, int status) {
  const auto expected = static_cast<size_t>(task.expxferlen);
  const size_t missing =
      task.residual_status == SCSI_RESIDUAL_UNDERFLOW ? std::min(task.residual, expected) : 0;
  return {.lost = false,
          .status = static_cast<scsi::StatusCode>(status),
          .sense = {static_cast<scsi::SenseKey>(task.sense.key), static_cast<uint16_t>(task.sense.ascq)},
          .transferred = expected - missing};
}

// libiscsi reports its own failures as statuses beyond SCSI's one byte.
bool is_scsi_status(int status) { return status >= 0 && status <= 0xff; }

void hold_packets(int socket, bool hold) {
  const int value = hold ? 1 : 0;
  setsockopt(socket, IPPROTO_TCP, TCP_CORK, &value, sizeof value);
}

// libiscsi puts the number into the LUN field as it is.
int lun_field(uint16_t lun) { return lun < 256 ? lun : 0x4000 | lun; }

}  // namespace

std::string IscsiLink::Answer::text() const {
  if (lost) return "no answer";
  if (status == scsi::StatusCode::kGood) return "a short answer";
  if (status != scsi::StatusCode::kCheckCondition)
    return fmt::format("status {:02x}h", static_cast<int>(status));
  return fmt::format("{} ({:04x}h)", kSenseKeyNames[static_cast<size_t>(sense.key) % kSenseKeyNames.size()],
                     sense.code);
}

void IscsiLink::Call::on_callback(iscsi_context* /*context*/, int result, void* /*data*/, void* self) {
  Call& call = *static_cast<Call*>(self);
  if (!call.status) call.status = result;
  call.ended.notify();
}

IscsiLink::IscsiLink(io::Loop& loop, Login login)
    : loop_(loop),
      login_(std::move(login)),
      context_(iscsi_create_context(login_.initiator.c_str())),
      connect_call_(std::make_unique<Call>(loop.scheduler())),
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
  if (!login_.url.chap.user.empty()) {
    iscsi_set_initiator_username_pwd(context_, login_.url.chap.user.c_str(), login_.url.chap.secret.c_str());
  }
}

IscsiLink::~IscsiLink() { SG_CHECK(context_ == nullptr); }

Task<bool> IscsiLink::log_in(io::Address address, Time deadline) {
  const bool connected = co_await connect(address, deadline);
  if (!connected) co_return false;

  Call call(loop_.scheduler());
  if (iscsi_login_async(context_, Call::on_callback, &call) != 0) drop("cannot log in: " + library_error());
  const bool answered = co_await await_call(call, deadline);
  if (!answered || lost()) co_return false;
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
  if (iscsi_connect_async(context_, address.text().c_str(), Call::on_callback, connect_call_.get()) != 0) {
    drop("cannot connect: " + library_error());
    co_return false;
  }
  socket_ = io::Fd(fcntl(iscsi_get_fd(context_), F_DUPFD_CLOEXEC, 0));
  if (!socket_) {
    drop("cannot connect: " + io::error_text(errno));
    co_return false;
  }
  address_ = address;
  // However it ends, the death of this process included, what has not been sent must never be.
  const linger reset{1, 0};
  setsockopt(socket_.get(), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
  pumps_.spawn(pump_output());
  const bool answered = co_await await_call(*connect_call_, deadline);
  if (!answered || lost()) co_return false;
  pumps_.spawn(pump_input());
  co_return true;
}

Task<IscsiLink::Answer> IscsiLink::execute(Request request, Time deadline) {
  if (lost()) co_return Answer{};
  scsi_iovec buffer{};
  const ScsiTask task = make_task(request, buffer);
  Call call(loop_.scheduler());
  call.has_data_out = !request.data_out.empty();
  if (iscsi_scsi_command_async(context_, lun_field(login_.url.lun), task.get(), Call::on_callback, nullptr,
                               &call) != 0) {
    drop("cannot send a command: " + library_error());
  }
  const bool answered = co_await await_call(call, deadline);
  if (!answered || !is_scsi_status(*call.status)) {
    left_changes_behind_ = left_changes_behind_ || !request.data_out.empty();
    drop("the connection was lost");
    co_return Answer{};
  }
  // An origin may refuse a write before it has all the data, which libiscsi goes on to send from our buffer.
  while (call.status != SCSI_STATUS_GOOD && !request.data_out.empty() && !lost() && wants_output()) {
    const bool in_time = co_await output_sent_.wait_until(deadline);
    if (!in_time) drop("it takes no more data");
  }
  co_return answer_of(*task, *call.status);
}

Task<> IscsiLink::log_out(Time deadline) {
  if (lost()) co_return;
  Call call(loop_.scheduler());
  if (iscsi_logout_async(context_, Call::on_callback, &call) == 0) co_await await_call(call, deadline);
  drop("logged out");
}

// Yields whether the callback came. If not, the link is lost and libiscsi has let go of the call.
Task<bool> IscsiLink::await_call(Call& call, Time deadline) {
  calls_.push_back(call);
  output_queued_.notify();
  while (!call.status && !lost()) {
    const bool in_time = co_await call.ended.wait_until(deadline);
    if (!in_time && !call.status) drop("it does not answer");
  }
  call.unlink();
  call_ended_.notify();
  co_return call.status.has_value();
}

void IscsiLink::drop(std::string reason) {
  if (lost()) return;
  loss_ = std::move(reason);
  if (socket_) loop_.cancel(socket_.get());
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
  socket_ = io::Fd();
}

Task<> IscsiLink::pump_input() {
  while (!lost()) {
    const int events = co_await loop_.poll(socket_.get(), POLLIN);
    if (lost()) break;
    last_input_ = loop_.scheduler().now();
    // Answers that arrived before the end of the stream still count.
    service(events > 0 && (events & POLLIN) != 0 ? POLLIN : POLLERR);
    // An R2T or a wider window can give it something to send.
    if (!lost() && wants_output()) output_queued_.notify();
    co_await loop_.scheduler().postpone();
  }
}

Task<> IscsiLink::pump_output() {
  co_await loop_.poll(socket_.get(), POLLOUT);
  int error = 0;
  socklen_t size = sizeof error;
  getsockopt(socket_.get(), SOL_SOCKET, SO_ERROR, &error, &size);
  if (error != 0) drop("cannot connect: " + io::error_text(error));

  while (!lost()) {
    // libiscsi sends each header and each segment by a call of its own.
    const bool several_sends =
        calls_.empty() || &calls_.front() != &calls_.back() || calls_.front().has_data_out;
    if (several_sends) hold_packets(socket_.get(), true);
    service(POLLOUT);
    if (lost()) break;
    if (several_sends) hold_packets(socket_.get(), false);
    if (wants_output()) {
      co_await loop_.poll(socket_.get(), POLLOUT);
    } else {
      output_sent_.notify();
      co_await output_queued_.wait();
    }
  }
}

void IscsiLink::service(int events) {
  if (iscsi_service(context_, events) == 0) return;
  // A refused login can end the connection too, and is the better explanation.
  const bool refused = iscsi_is_logged_in(context_) == 0 && !calls_.empty() && calls_.front().status > 0;
  drop(refused ? "the login was refused: " + library_error() : "the connection was lost");
}

bool IscsiLink::wants_output() const { return (iscsi_which_events(context_) & POLLOUT) != 0; }

std::string IscsiLink::library_error() const { return std::string(trimmed(iscsi_get_error(context_))); }

}  // namespace splaygate::origin
