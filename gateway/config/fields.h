#pragma once

// Parsers for the kinds of value that both the file and the command line take.

#include <functional>

#include "gateway/config/settings.h"

namespace splaygate::config {

// Takes the reason to doubt a value that is accepted.
using Warn = std::function<void(std::string_view)>;

// Of a node or a volume.
Result<std::string> parse_name(std::string_view text);
// An iSCSI name, in lower case.
Result<std::string> parse_iscsi_name(std::string_view text);
Result<io::Endpoint> parse_endpoint(std::string_view text, uint16_t default_port, const Warn& warn);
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
