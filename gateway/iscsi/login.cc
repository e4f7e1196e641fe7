#include "gateway/iscsi/login.h"

#include <fmt/core.h>

#include "base/text.h"
#include "gateway/iscsi/limits.h"
#include "gateway/iscsi/session.h"

namespace splaygate::iscsi {

using login::Stage;

namespace {

constexpr std::string_view kAuthMethodKey = "AuthMethod";
constexpr std::string_view kChapKeyPrefix = "CHAP_";

}  // namespace

Login::Response Login::respond(const Header& request, std::string_view text) {
  Response response{make_header(Opcode::kLoginResponse, request.get(kTaskTag)), {}};
  response.header.set(login::kTransit, false);
  response.header.set(login::kIsid, request.get(login::kIsid));
  if (Check refusal = advance(request, text, response)) {
    state_ = State::kRefused;
    reason_ = std::move(refusal->reason);
    response.header.set(login::kStatus, refusal->status);
    response.header.set(login::kTransit, false);
    response.header.set(login::kNextStage, 0);
    response.text.clear();
  }
  return response;
}

Login::Check Login::advance(const Header& request, std::string_view text, Response& response) {
  if (Check refusal = check_header(request)) return refusal;
  response.header.set(login::kCurrentStage, stage_);

  text_bytes_ += text.size();
  if (text_bytes_ > kMaxTextBytes) return Refusal{kOutOfResources, "its keys are too long"};
  partial_text_ += text;
  if (request.get(kContinue)) return std::nullopt;

  const std::string whole_text = std::exchange(partial_text_, {});
  const std::optional<std::vector<KeyValue>> keys = parse_keys(whole_text);
  if (!keys) return Refusal{kInitiatorError, "its keys are malformed"};
  if (Check refusal = take_keys(*keys, response.text)) return refusal;
  if (terms_.initiator.empty()) {
    if (Check refusal = identify(response.text)) return refusal;
  }
  if (Check refusal = authenticate(*keys, response.text)) return refusal;
  const bool leaves_security = stage_ != Stage::kSecurity || request.get(login::kTransit);
  if (leaves_security && !chap_ && !required_accounts().empty())
    return Refusal{kAuthenticationFailed, "it skipped CHAP, which is required"};
  if (stage_ == Stage::kOperational && !std::exchange(declared_segment_length_, true)) {
    add_key(response.text, kSegmentLengthKey, std::to_string(kMaxSegmentBytes));
  }
  if (response.text.size() > kLoginSegmentBytes) return Refusal{kOutOfResources, "it has too many keys"};
  // An initiator may ask to go on before CHAP is over, and is told to stay.
  if (!request.get(login::kTransit) || (chap_ && !chap_->authenticated())) return std::nullopt;

  stage_ = Stage{request.get(login::kNextStage)};
  response.header.set(login::kTransit, true);
  response.header.set(login::kNextStage, stage_);
  if (stage_ == Stage::kFullFeature) {
    if (Check refusal = check_reinstatement()) return refusal;
    if (terms_.handle == 0) terms_.handle = directory_.new_handle();
    response.header.set(login::kTsih, terms_.handle);
    state_ = State::kSucceeded;
  }
  return std::nullopt;
}

Login::Check Login::check_header(const Header& request) {
  if (opcode_of(request) != Opcode::kLogin) return Refusal{kInvalidDuringLogin, "it sent another PDU"};
  if (request.get(login::kMinVersion) != 0) return Refusal{kUnsupportedVersion, "its version is unknown"};
  const uint16_t handle = request.get(login::kTsih);
  if (handle != 0 && !directory_.sessions.contains(handle))
    return Refusal{kNoSuchSession, "its session is gone"};

  const auto current = Stage{request.get(login::kCurrentStage)};
  if (requests_++ == 0) {
    stage_ = current;
    terms_.isid = request.get(login::kIsid);
    terms_.handle = handle;
    terms_.connection_id = request.get(login::kConnectionId);
  }
  if (requests_ > kMaxLoginPdus) return Refusal{kInitiatorError, "it takes too many steps"};
  if (request.get(login::kIsid) != terms_.isid) return Refusal{kInitiatorError, "its ISID changed"};

  const auto next = Stage{request.get(login::kNextStage)};
  const bool valid_next = next > current && (next == Stage::kOperational || next == Stage::kFullFeature);
  if (current != stage_ || current > Stage::kOperational ||
      (request.get(login::kTransit) && (request.get(kContinue) || !valid_next))) {
    return Refusal{kInitiatorError, "its stages are out of order"};
  }
  return std::nullopt;
}

Login::Check Login::take_keys(std::vector<KeyValue> keys, std::string& answers) {
  // The first burst cannot be longer than the others, so it is settled after them.
  std::stable_partition(keys.begin(), keys.end(),
                        [](KeyValue offer) { return offer.key != "FirstBurstLength"; });
  for (const KeyValue offer : keys) {
    // Some initiators repeat their names in each stage, which does no harm.
    const auto entry = given_.emplace(offer.key, offer.value).first;
    if (entry->second != offer.value) {
      return Refusal{kInitiatorError, fmt::format("it gave {} two values", offer.key)};
    }
    if (offer.key == "InitiatorName" || offer.key == "TargetName" || offer.key == "SessionType" ||
        offer.key == kAuthMethodKey || offer.key.starts_with(kChapKeyPrefix)) {
      continue;
    }
    if (const std::optional<std::string> answer = terms_.parameters.negotiate(offer))
      add_key(answers, offer.key, *answer);
  }
  return std::nullopt;
}

// The first request must say who wants what.
Login::Check Login::identify(std::string& answers) {
  terms_.initiator = lower_case(value_in(given_, "InitiatorName"));
  if (terms_.initiator.empty()) return Refusal{kMissingParameter, "it gave no InitiatorName"};
  if (terms_.initiator.size() > kMaxNameBytes) return Refusal{kInitiatorError, "its name is too long"};

  const std::string_view type = value_in(given_, "SessionType");
  if (type == "Discovery") return std::nullopt;
  if (!type.empty() && type != "Normal")
    return Refusal{kUnsupportedSessionType, "its SessionType is unknown"};

  const std::string name = lower_case(value_in(given_, "TargetName"));
  if (name.empty()) return Refusal{kMissingParameter, "it gave no TargetName"};
  terms_.target = directory_.find_target(name);
  if (terms_.target == nullptr) return Refusal{kNotFound, fmt::format("there is no target {}", name)};
  if (!terms_.target->access.admits(peer_, terms_.initiator)) {
    return Refusal{kForbidden, fmt::format("it is not in the allow list of {}", name)};
  }
  add_key(answers, "TargetPortalGroupTag", kPortalGroup);
  return std::nullopt;
}

// A login may name a session only to replace its one connection.
Login::Check Login::check_reinstatement() const {
  if (terms_.handle == 0) return std::nullopt;
  const auto found = directory_.sessions.find(terms_.handle);
  if (found == directory_.sessions.end() || !found->second->terms().is_same_nexus(terms_))
    return Refusal{kNoSuchSession, "its session is gone"};
  if (found->second->terms().connection_id != terms_.connection_id)
    return Refusal{kTooManyConnections, "a session has one connection only"};
  return std::nullopt;
}

Login::Check Login::authenticate(const std::vector<KeyValue>& keys, std::string& answers) {
  Chap::Keys chap_keys;
  for (const KeyValue offer : keys) {
    if (offer.key.starts_with(kChapKeyPrefix)) chap_keys.emplace(offer.key, offer.value);
    if (offer.key != kAuthMethodKey || std::exchange(method_chosen_, true)) continue;
    if (Check refusal = choose_method(offer.value, answers)) return refusal;
  }
  if (chap_keys.empty()) return std::nullopt;
  if (!chap_) return Refusal{kAuthenticationFailed, "it sent CHAP keys without having chosen CHAP"};
  if (std::optional<Failure> failure = chap_->advance(chap_keys, answers))
    return Refusal{kAuthenticationFailed, std::move(failure->reason)};
  if (chap_->authenticated()) terms_.chap_user = chap_->user();
  return std::nullopt;
}

// Where discovery is open, an initiator that prefers CHAP can use the account of any target that it may see.
Login::Check Login::choose_method(std::string_view offer, std::string& answers) {
  std::vector<const ChapAccount*> accounts;
  const bool required = !required_accounts().empty();
  for (const ChapAccount& account : required_accounts()) accounts.push_back(&account);
  for (const Target& target : directory_.targets) {
    if (required || terms_.target != nullptr || !target.access.admits(peer_, terms_.initiator)) continue;
    for (const ChapAccount& account : target.chap) accounts.push_back(&account);
  }
  std::optional<std::string_view> method = choose(offer, {"None"});
  if (stage_ == Stage::kSecurity && !accounts.empty())
    method = choose(offer, {"CHAP", required ? "CHAP" : "None"});
  if (!method) {
    return Refusal{kAuthenticationFailed, required
                                              ? "it does not offer CHAP, which is required"
                                              : "it insists on authentication, and the target has no 'chap'"};
  }
  if (method == "CHAP") chap_.emplace(std::move(accounts));
  add_key(answers, kAuthMethodKey, *method);
  return std::nullopt;
}

const ChapAccounts& Login::required_accounts() const {
  return terms_.target != nullptr ? terms_.target->chap : directory_.discovery_chap;
}

}  // namespace splaygate::iscsi
