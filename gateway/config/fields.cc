#include "gateway/config/fields.h"

#include <fmt/core.h>

#include "base/text.h"
#include "blockcache/cache.h"
#include "gateway/iscsi/limits.h"
#include "gateway/volume/memory_limit.h"

namespace splaygate::config {
namespace {

constexpr size_t kMaxNameBytes = 64;
constexpr uint64_t kMinMemoryBytes = 256 * kKiB;

bool consists_of(std::string_view text, std::string_view punctuation) {
  return std::all_of(text.begin(), text.end(), [&](char c) {
    return std::isalnum(static_cast<unsigned char>(c)) != 0 || punctuation.find(c) != std::string_view::npos;
  });
}

}  // namespace

Result<std::string> parse_name(std::string_view text) {
  if (text.empty() || text.size() > kMaxNameBytes || !consists_of(text, ".-_")) {
    return Failure{fmt::format("'{}' is not a name: use up to {} letters, digits, '.', '-' and '_'", text,
                               kMaxNameBytes)};
  }
  return std::string(text);
}

Result<std::string> parse_iscsi_name(std::string_view text) {
  std::string name = lower_case(text);
  const bool known_type = name.starts_with("iqn.") || name.starts_with("eui.") || name.starts_with("naa.");
  if (!known_type || name.size() == 4 || name.size() > iscsi::kMaxNameBytes || !consists_of(name, ".-_:")) {
    return Failure{fmt::format("'{}' is not an iSCSI name, such as iqn.2026-12.com.example:disks", text)};
  }
  return name;
}

Result<io::Address> parse_listen_address(std::string_view text, uint16_t default_port) {
  if (parse_number(text)) return Failure{fmt::format("'{0}' has no address; write 127.0.0.1:{0}", text)};
  const Result<io::Endpoint> endpoint = io::Endpoint::parse(text, default_port);
  if (!endpoint) return Failure{fmt::format("'{}': {}", text, endpoint.reason())};
  const std::optional<io::Address> address = io::Address::numeric(*endpoint);
  if (!address) return Failure{fmt::format("'{}' is not an IP address", endpoint->host)};
  return *address;
}

Result<uint64_t> parse_memory(std::string_view text) {
  const Result<uint64_t> bytes = parse_size(text);
  if (!bytes) return bytes.failure();
  if (*bytes < kMinMemoryBytes || *bytes > blockcache::Cache::kMaxArenaBytes) {
    return Failure{fmt::format("it must be from {} to {}", format_size(kMinMemoryBytes),
                               format_size(blockcache::Cache::kMaxArenaBytes))};
  }
  if (std::optional<Failure> failure = volume::check_machine_holds(*bytes)) return *failure;
  return round_down(*bytes, blockcache::kUnitBytes);
}

Result<iscsi::AccessList> parse_access_list(const std::vector<std::string>& entries) {
  if (entries.empty()) return Failure{"the list is empty; to let everyone in, write [any]"};
  iscsi::AccessList access;
  for (const std::string& entry : entries) {
    if (lower_case(entry) == "any") {
      if (entries.size() > 1) return Failure{"'any' cannot be combined with other entries"};
    } else if (const std::optional<io::Network> network = io::Network::parse(entry)) {
      access.networks.push_back(*network);
    } else if (const Result<std::string> name = parse_iscsi_name(entry)) {
      access.initiators.push_back(*name);
    } else {
      return Failure{fmt::format("'{}' is not a network (10.1.0.0/24), an initiator's name or 'any'", entry)};
    }
  }
  return access;
}

bool looks_like_url(std::string_view origin) {
  // A mistyped URL must not be taken for a path, and then be quoted with its secret.
  const std::string lower = lower_case(origin);
  return lower.find("://") != std::string::npos || lower.starts_with("iscsi:") ||
         lower.starts_with("iscsi//") ||
         (lower.find("/iqn.") != std::string::npos && parse_number(split(lower, '/').back()));
}

const io::Address* first_exposed(const std::vector<io::Address>& addresses) {
  const auto found =
      std::find_if(addresses.begin(), addresses.end(), [](const auto& a) { return !a.is_loopback(); });
  return found != addresses.end() ? &*found : nullptr;
}

}  // namespace splaygate::config
