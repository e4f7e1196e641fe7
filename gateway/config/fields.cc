#include "gateway/config/fields.h"

#include <fmt/core.h>

#include "base/text.h"
#include "blockcache/store/cache.h"
#include "gateway/io/memory_limit.h"
#include "gateway/iscsi/limits.h"

namespace splaygate::config {
namespace {

constexpr uint64_t kMinMemoryBytes = 256 * kKiB;

// As Subnet::parse() takes it, and in one spelling.
std::string network_name(const std::string& entry) {
  std::string name = entry;
  if (name.starts_with('[')) std::erase_if(name, [](char c) { return c == '[' || c == ']'; });
  const std::string host = name.substr(0, name.find('/'));
  const std::optional<io::Address> address = io::Address::numeric({lower_case(host), 1});
  return address ? io::Endpoint::parse(address->text(), 1)->host + name.substr(host.size()) : name;
}

}  // namespace

Result<std::string> parse_iscsi_name(std::string_view text) {
  std::string name = lower_case(text);
  const bool known_type = name.starts_with("iqn.") || name.starts_with("eui.") || name.starts_with("naa.");
  if (!known_type || name.size() == 4 || name.size() > iscsi::kMaxNameBytes || !consists_of(name, ".-_:")) {
    return Failure{fmt::format("'{}' is not an iSCSI name, such as iqn.2026-12.com.example:disks", text)};
  }
  return name;
}

Result<origin::IscsiUrl> parse_origin_url(std::string_view text, const Warn& warn) {
  Result<origin::IscsiUrl> url = origin::IscsiUrl::parse(text);
  if (!url) return url;
  const std::vector<std::string_view> parts = split(text, '/');
  if (std::optional<Failure> failure =
          io::check_host(url->portal.host, split(parts[parts.size() - 3], '@').back(), warn))
    return *failure;
  return url;
}

Result<io::Address> parse_listen_address(std::string_view text, uint16_t default_port, const Warn& warn) {
  const Result<io::Endpoint> endpoint = io::parse_endpoint(text, default_port, warn);
  if (!endpoint) return endpoint.failure();
  const std::optional<io::Address> address = io::Address::numeric(*endpoint);
  if (!address) return Failure{fmt::format("'{}' is not an IP address", endpoint->host)};
  return *address;
}

Result<uint64_t> parse_memory(std::string_view text, const Warn& warn) {
  const Result<uint64_t> bytes = parse_size(text);
  if (!bytes) return bytes.failure();
  if (*bytes < kMinMemoryBytes || *bytes > blockcache::Cache::kMaxArenaBytes) {
    return Failure{fmt::format("it must be from {} to {}", format_size(kMinMemoryBytes),
                               format_size(blockcache::Cache::kMaxArenaBytes))};
  }
  if (std::optional<Failure> failure = io::check_machine_holds(*bytes)) return *failure;
  // The cache may never fill, and the daemon may run in another group than --check.
  if (const std::optional<Failure> doubt = io::check_group_holds(*bytes)) warn(doubt->reason);
  return round_down(*bytes, blockcache::kUnitBytes);
}

Result<iscsi::AccessList> parse_access_list(const std::vector<std::string>& entries) {
  if (entries.empty()) return Failure{"the list is empty; to let everyone in, write [any]"};
  iscsi::AccessList access;
  for (const std::string& entry : entries) {
    if (lower_case(entry) == "any") {
      if (entries.size() > 1) return Failure{"'any' cannot be combined with other entries"};
    } else if (const std::optional<io::Subnet> network = io::Subnet::parse(network_name(entry))) {
      access.network_names.push_back(network_name(entry));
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
