#include "gateway/iscsi/login.h"

#include <fmt/core.h>

#include "base/text.h"
#include "gateway/iscsi/limits.h"

namespace splaygate::iscsi {

using login::Stage;

Login::Response Login::respond(const Header& request, std::string_view text) {
  Response response{make_header(Opcode::kLoginResponse, request.get(kTaskTag)), {}};
  response.header.set(login::kTransit, false);
  response.header.set(login::kIsid, request.get(login::kIsid));
  if (Check refusal = advance(request, text, response)) {
    state_ = State::kRefused;
    reason_ = std::move(refusal->reason);
    response.header.set(login::kStatus, refusal->status);
    response.text.clear();
  }
  return response;
}

Login::Check Login::advance(const Header& request, std::string_view text, Response& response) {
  if (Check refusal = check_header(request)) return refusal;
  response.header.set(login::kCurrentStage, stage_);

  text_bytes_ += text.size();
  if (text_bytes_ > kMaxTextBytes) return Refusal{login::Status::kOutOfResources, "its keys are too long"};
  partial_text_ += text;
  if (request.get(kContinue)) return std::nullopt;

  if (Check refusal = take_keys(std::exchange(partial_text_, {}), response.text)) return refusal;
  if (terms_.initiator.empty()) {
    if (Check refusal = identify(response.text)) return refusal;
  }
  if (stage_ == Stage::kOperational && !std::exchange(declared_segment_length_, true)) {
    add_key(response.text, kSegmentLengthKey, std::to_string(kMaxSegmentBytes));
  }
  if (response.text.size() > kLoginSegmentBytes)
    return Refusal{login::Status::kOutOfResources, "it has too many keys"};
  if (!request.get(login::kTransit)) return std::nullopt;

  stage_ = Stage{request.get(login::kNextStage)};
  response.header.set(login::kTransit, true);
  response.header.set(login::kNextStage, stage_);
  if (stage_ == Stage::kFullFeature) {
    terms_.handle = directory_.new_handle();
    response.header.set(login::kTsih, terms_.handle);
    state_ = State::kSucceeded;
  }
  return std::nullopt;
}

Login::Check Login::check_header(const Header& request) {
  if (opcode_of(request) != Opcode::kLogin)
    return Refusal{login::Status::kInvalidDuringLogin, "it sent another PDU"};
  if (request.get(login::kMinVersion) != 0)
    return Refusal{login::Status::kUnsupportedVersion, "its version is unknown"};
  if (const uint16_t handle = request.get(login::kTsih)) {
    if (!directory_.sessions.contains(handle))
      return Refusal{login::Status::kNoSuchSession, "its session is gone"};
    return Refusal{login::Status::kTooManyConnections, "a session has one connection only"};
  }
  const auto current = Stage{request.get(login::kCurrentStage)};
  if (requests_++ == 0) {
    stage_ = current;
    terms_.isid = request.get(login::kIsid);
    terms_.connection_id = request.get(login::kConnectionId);
  }
  if (requests_ > kMaxLoginPdus) return Refusal{login::Status::kInitiatorError, "it takes too many steps"};
  if (request.get(login::kIsid) != terms_.isid)
    return Refusal{login::Status::kInitiatorError, "its ISID changed"};

  const auto next = Stage{request.get(login::kNextStage)};
  const bool valid_next = next > current && (next == Stage::kOperational || next == Stage::kFullFeature);
  if (current != stage_ || current > Stage::kOperational ||
      (request.get(login::kTransit) && (request.get(kContinue) || !valid_next))) {
    return Refusal{login::Status::kInitiatorError, "its stages are out of order"};
  }
  return std::nullopt;
}

Login::Check Login::take_keys(std::string_view text, std::string& answers) {
  std::optional<std::vector<KeyValue>> keys = parse_keys(text);
  if (!keys) return Refusal{login::Status::kInitiatorError, "its keys are malformed"};
  // The first burst cannot be longer than the others, so it is settled after them.
  std::stable_partition(keys->begin(), keys->end(),
                        [](KeyValue offer) { return offer.key != "FirstBurstLength"; });
  for (const KeyValue offer : *keys) {
    if (Check refusal = take_key(offer, answers)) return refusal;
  }
  return std::nullopt;
}

Login::Check Login::take_key(KeyValue offer, std::string& answers) {
  // Some initiators repeat their names in each stage, which does no harm.
  const auto entry = given_.emplace(offer.key, offer.value).first;
  if (entry->second != offer.value) {
    return Refusal{login::Status::kInitiatorError, fmt::format("it gave {} two values", offer.key)};
  }
  if (offer.key == "InitiatorName" || offer.key == "TargetName" || offer.key == "SessionType")
    return std::nullopt;
  if (offer.key == "AuthMethod") {
    if (!choose(offer.value, {"None"})) {
      return Refusal{login::Status::kAuthenticationFailed,
                     "it insists on authentication, which the target has not"};
    }
    add_key(answers, offer.key, "None");
  } else if (const std::optional<std::string> answer = terms_.parameters.negotiate(offer)) {
    add_key(answers, offer.key, *answer);
  }
  return std::nullopt;
}

// The first request must say who wants what.
Login::Check Login::identify(std::string& answers) {
  terms_.initiator = lower_case(given("InitiatorName"));
  if (terms_.initiator.empty()) return Refusal{login::Status::kMissingParameter, "it gave no InitiatorName"};
  if (terms_.initiator.size() > kMaxNameBytes)
    return Refusal{login::Status::kInitiatorError, "its name is too long"};

  const std::string_view type = given("SessionType");
  if (type == "Discovery") return std::nullopt;
  if (!type.empty() && type != "Normal")
    return Refusal{login::Status::kUnsupportedSessionType, "its SessionType is unknown"};

  const std::string name = lower_case(given("TargetName"));
  if (name.empty()) return Refusal{login::Status::kMissingParameter, "it gave no TargetName"};
  terms_.target = directory_.find_target(name);
  if (terms_.target == nullptr)
    return Refusal{login::Status::kNotFound, fmt::format("there is no target {}", name)};
  if (!terms_.target->access.admits(peer_, terms_.initiator)) {
    return Refusal{login::Status::kForbidden, fmt::format("it is not in the allow list of {}", name)};
  }
  add_key(answers, "TargetPortalGroupTag", kPortalGroup);
  return std::nullopt;
}

std::string_view Login::given(const std::string& key) const {
  const auto found = given_.find(key);
  return found != given_.end() ? std::string_view(found->second) : std::string_view();
}

}  // namespace splaygate::iscsi
