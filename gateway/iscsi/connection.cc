#include "gateway/iscsi/connection.h"

#include "base/text.h"

namespace splaygate::iscsi {

Connection::Connection(io::Loop& loop, Log& log, Directory& directory, CommandMemory& memory, io::Fd fd)
    : log_(log),
      directory_(directory),
      memory_(memory),
      channel_(loop, std::move(fd)),
      accepted_(loop.scheduler().now()),
      who_(channel_.peer().text()) {}

Task<> Connection::run() {
  Gate sending(channel_.scheduler());
  sending.spawn(channel_.writer().run());

  std::optional<SessionTerms> terms;
  {
    Login login(directory_, channel_.peer(), memory_.all().share.first_burst_bytes);
    login_ = &login;
    terms = co_await log_in(login);
    login_ = nullptr;
  }
  const std::string target = terms && terms->target != nullptr ? terms->target->name : "";
  if (!target.empty()) log_.info("initiator {} logged in to {}", who_, target);
  if (terms) {
    session_.emplace(channel_, directory_, memory_, std::move(*terms));
    co_await session_->run();
  }
  channel_.close();
  co_await sending.drained();

  if (!channel_.fault().empty()) {
    log_.warning("initiator {}: connection closed: {}", who_, channel_.fault());
  } else if (!target.empty()) {
    log_.info("initiator {} left {}", who_, target);
  }
}

Task<std::optional<SessionTerms>> Connection::log_in(Login& login) {
  channel_.sequence().set_width(memory_.all().window());
  Header request;
  for (bool alive = true, first = true; alive && channel_.open();) {
    if (!channel_.take_header(request)) {
      alive = co_await channel_.refill();
      continue;
    }
    if ((first && opcode_of(request) != Opcode::kLogin) || request.get(kDataLength) > kLoginSegmentBytes) {
      channel_.close("what it sent is not an iSCSI login");
      break;
    }
    if (std::exchange(first, false)) channel_.sequence().start(request);
    Buffer text(request.get(kDataLength));
    alive = co_await channel_.read_data(request, text.bytes());
    if (!alive || !channel_.open()) break;

    const Login::Response response = login.respond(request, text_of(text.bytes()));
    channel_.send(response.header, bytes_of(response.text));
    if (login.state() == Login::State::kNegotiating) continue;
    const std::string_view name = login.terms().initiator;
    if (!name.empty()) who_ = fmt::format("{} at {}", name.substr(0, kMaxNameBytes), who_);
    if (login.state() == Login::State::kSucceeded) co_return login.terms();
    channel_.close("its login was refused: " + login.reason());
  }
  co_return std::nullopt;
}

void Connection::enforce_limits(bool others_wait) {
  const Time now = channel_.scheduler().now();
  if (!session_) {
    if (now - accepted_ > kLoginTime)
      channel_.abort("it did not log in within " + format_duration(kLoginTime));
  } else if (session_->tasks().reclaim(others_wait) < now - kCostlyStallTime) {
    channel_.abort("it has been stuck in a transfer for " + format_duration(kCostlyStallTime) +
                   ", and there is no room left for stalled initiators");
  } else if (std::min(channel_.stalled_since(), session_->tasks().stalled_since()) < now - kStallTime) {
    channel_.abort("it has been stuck in a transfer for " + format_duration(kStallTime));
  }
}

}  // namespace splaygate::iscsi
