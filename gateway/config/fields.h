#pragma once

// Parsers for the kinds of value that both the file and the command line take.

#include "base/text.h"
#include "gateway/config/settings.h"

namespace splaygate::config {

// An iSCSI name, in lower case.
Result<std::string> parse_iscsi_name(std::string_view text);
// A failure never quotes the text.
Result<origin::IscsiUrl> parse_origin_url(std::string_view text, const Warn& warn);
Result<io::Address> parse_listen_address(std::string_view text, uint16_t default_port, const Warn& warn);
// The size of the arena, which this machine must be able to hold.
Result<uint64_t> parse_memory(std::string_view text, const Warn& warn);
// "any", or networks and initiators' names.
Result<iscsi::AccessList> parse_access_list(const std::vector<std::string>& entries);

bool looks_like_url(std::string_view origin);
// The first of `addresses` that other machines can reach, or null.
const io::Address* first_exposed(const std::vector<io::Address>& addresses);

}  // namespace splaygate::config
