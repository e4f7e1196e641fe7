#include "gateway/origin/fence_probe.h"

#include "base/hash.h"
#include "gateway/origin/iscsi_commands.h"

namespace splaygate::origin {
namespace {

constexpr Duration kProbeTime = std::chrono::seconds(10);

}  // namespace

FenceProbe::FenceProbe(io::Loop& loop, IscsiLink::Login login) : loop_(loop), login_(std::move(login)) {
  login_.session_id = mix(login_.session_id);
}

Task<Fence> FenceProbe::run(io::Address address) {
  const Time deadline = loop_.scheduler().now() + kProbeTime;
  links_.emplace_back(loop_, login_);
  links_.emplace_back(loop_, login_);
  const Fence found = co_await try_two_logins(address, deadline);
  for (IscsiLink& link : links_) {
    if (found != Fence::kUnknown) co_await link.log_out(deadline);
    co_await link.close();
  }
  links_.clear();
  co_return found;
}

Task<Fence> FenceProbe::try_two_logins(io::Address address, Time deadline) {
  for (IscsiLink& link : links_) {
    const bool logged_in = co_await link.log_in(address, deadline);
    if (!logged_in) co_return Fence::kUnknown;
  }
  const IscsiRequest ping = ping_request();
  const IscsiAnswer older = co_await links_.front().execute(ping, deadline);
  if (!older.lost) co_return Fence::kNone;
  // It may have been the network or the origin that failed.
  if (loop_.scheduler().now() >= deadline) co_return Fence::kUnknown;
  const IscsiAnswer newer = co_await links_.back().execute(ping, deadline);
  co_return newer.lost ? Fence::kUnknown : Fence::kLogin;
}

void FenceProbe::cancel() {
  for (IscsiLink& link : links_) link.drop("stopping");
}

}  // namespace splaygate::origin
