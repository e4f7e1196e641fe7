#pragma once

#include <map>
#include <optional>
#include <string>

#include "gateway/iscsi/directory.h"
#include "gateway/iscsi/parameters.h"
#include "gateway/iscsi/pdu.h"

namespace splaygate::iscsi {

// What a login settles.
struct SessionTerms {
  bool is_same_nexus(const SessionTerms& other) const {
    return target != nullptr && other.target != nullptr && target->name == other.target->name &&
           isid == other.isid && initiator == other.initiator;
  }

  std::string initiator;  // in lower case
  uint64_t isid = 0;
  uint16_t handle = 0;
  uint16_t connection_id = 0;
  const Target* target = nullptr;  // null for discovery
  Parameters parameters;
  std::string chap_user{};
};

// The login phase (RFC 7143, 6.3) as a state machine: one response for each request. It does no I/O.
class Login {
 public:
  enum class State { kNegotiating, kSucceeded, kRefused };

  struct Response {
    Header header;  // without sequence numbers and data length
    std::string text;
  };

  Login(Directory& directory, io::Address peer, uint32_t first_burst_limit)
      : directory_(directory), peer_(peer) {
    terms_.parameters.first_burst_limit = first_burst_limit;
  }

  Response respond(const Header& request, std::string_view text);

  State state() const { return state_; }
  const SessionTerms& terms() const { return terms_; }
  // Why it was refused.
  const std::string& reason() const { return reason_; }

 private:
  using enum login::Status;
  struct Refusal {
    login::Status status;
    std::string reason;
  };
  using Check = std::optional<Refusal>;

  Check advance(const Header& request, std::string_view text, Response& response);
  Check check_header(const Header& request);
  Check take_keys(std::vector<KeyValue> keys, std::string& answers);
  Check identify(std::string& answers);
  Check check_reinstatement() const;
  Check authenticate(const std::vector<KeyValue>& keys, std::string& answers);
  Check choose_method(std::string_view offer, std::string& answers);
  // None if anyone may come in.
  const ChapAccounts& required_accounts() const;

  Directory& directory_;
  io::Address peer_;
  State state_ = State::kNegotiating;
  login::Stage stage_{};
  int requests_ = 0;
  size_t text_bytes_ = 0;
  std::string partial_text_;
  std::map<std::string, std::string> given_;
  std::optional<Chap> chap_;
  bool method_chosen_ = false;
  bool declared_segment_length_ = false;
  SessionTerms terms_;
  std::string reason_;
};

}  // namespace splaygate::iscsi
