#include "gateway/iscsi/text_exchange.h"

#include <fmt/core.h>

#include "base/text.h"

namespace splaygate::iscsi {
namespace {

constexpr uint32_t kExchangeTag = 1;  // there is one exchange at a time

// libiscsi's programs take a target without an address for none at all.
bool needs_an_address(std::string_view initiator) {
  return initiator.starts_with("iqn.2007-10.com.github:sahlberg:libiscsi");
}

// Given none, an initiator uses the address that it dialled (RFC 7143, appendix C). Behind a forwarded port,
// only it knows that. But it must be told of several: the one that it came by, and those that it can be
// expected to reach.
std::vector<std::string> portals_for(const io::Address& local, std::string_view initiator,
                                     const Directory& directory) {
  std::vector<std::string> portals;
  portals.reserve(directory.advertised.size());
  for (const io::Endpoint& portal : directory.advertised) portals.push_back(portal.text());
  if (!portals.empty()) return portals;
  portals.push_back(local.text());
  for (const io::Address& portal : directory.portals) {
    if (portal != local && !portal.is_wildcard() && portal.is_loopback() == local.is_loopback())
      portals.push_back(portal.text());
  }
  if (portals.size() == 1 && !needs_an_address(initiator)) portals.clear();
  return portals;
}

}  // namespace

void TextExchange::take(const Header& request, std::string_view text) {
  if (request.get(kTransferTag) == kNoTag) {
    request_.clear();
    unsent_.clear();
  } else if (request.get(kTransferTag) != kExchangeTag || open_task_ != request.get(kTaskTag)) {
    return channel_.reject(request, RejectReason::kInvalidField);
  }
  open_task_.reset();
  request_ += text;
  if (request_.size() > kMaxTextBytes || (!text.empty() && !unsent_.empty())) {
    return channel_.reject(request, RejectReason::kOutOfResources);
  }
  if (!request.get(kContinue) && !answer_keys(std::exchange(request_, {}))) {
    return channel_.reject_and_close(request, RejectReason::kProtocolError, "a text request is malformed");
  }

  const size_t length = std::min<size_t>(unsent_.size(), terms_.parameters.max_send_segment);
  const bool more = length < unsent_.size();
  const bool last = !more && request.get(kFinal) && !request.get(kContinue);
  Header response = make_header(Opcode::kTextResponse, request.get(kTaskTag));
  response.set(kFinal, last);
  response.set(kContinue, more);
  response.set(kTransferTag, last ? kNoTag : kExchangeTag);
  channel_.send(response, bytes_of(unsent_).first(length));
  unsent_.erase(0, length);
  if (!last) open_task_ = request.get(kTaskTag);
}

bool TextExchange::answer_keys(std::string_view text) {
  const std::optional<std::vector<KeyValue>> keys = parse_keys(text);
  if (!keys) return false;
  bool listed = false;
  for (const KeyValue offer : *keys) {
    if (offer.key == "SendTargets") {
      if (std::exchange(listed, true)) return false;
      list_targets(offer.value);
      continue;
    }
    // Of the operational keys, only the segment length can change after the login.
    Parameters scratch;
    const bool allowed = offer.key == kSegmentLengthKey;
    const std::optional<std::string> answer = (allowed ? terms_.parameters : scratch).negotiate(offer);
    if (answer) add_key(unsent_, offer.key, *answer == "NotUnderstood" ? *answer : "Reject");
  }
  return true;
}

void TextExchange::list_targets(std::string_view which) {
  // A normal session has not passed discovery's CHAP.
  if (terms_.target != nullptr && !which.empty() && lower_case(which) != terms_.target->name &&
      (which == "All" || !directory_.discovery_chap.empty()))
    return add_key(unsent_, "SendTargets", "Reject");
  const std::string name =
      which.empty() && terms_.target != nullptr ? terms_.target->name : lower_case(which);
  const std::vector<std::string> portals = portals_for(channel_.local(), terms_.initiator, directory_);
  for (const Target& target : directory_.targets) {
    if ((which != "All" && target.name != name) || !target.access.admits(channel_.peer(), terms_.initiator))
      continue;
    add_key(unsent_, "TargetName", target.name);
    for (const std::string& portal : portals)
      add_key(unsent_, "TargetAddress", fmt::format("{},{}", portal, kPortalGroup));
  }
}

}  // namespace splaygate::iscsi
