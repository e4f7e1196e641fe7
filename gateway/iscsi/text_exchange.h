#pragma once

#include "gateway/iscsi/channel.h"
#include "gateway/iscsi/login.h"

namespace splaygate::iscsi {

// Text requests in the full feature phase (RFC 7143, 11.10): discovery, and a new segment length. Both
// the request and the answer can take several PDUs.
class TextExchange {
 public:
  TextExchange(Channel& channel, const Directory& directory, SessionTerms& terms)
      : channel_(channel), directory_(directory), terms_(terms) {}

  void take(const Header& request, std::string_view text);

 private:
  [[nodiscard]] bool answer_keys(std::string_view text);
  void list_targets(std::string_view which);

  Channel& channel_;
  const Directory& directory_;
  SessionTerms& terms_;
  std::optional<uint32_t> open_task_;
  std::string request_;
  std::string unsent_;
};

}  // namespace splaygate::iscsi
