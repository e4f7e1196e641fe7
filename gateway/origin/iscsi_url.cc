#include "gateway/origin/iscsi_url.h"

#include <fmt/core.h>

#include "base/text.h"

namespace splaygate::origin {

Result<IscsiUrl> IscsiUrl::parse(std::string_view text) {
  constexpr std::string_view kScheme = "iscsi://";
  constexpr uint64_t kMaxLun = 16383;
  constexpr size_t kMaxNameBytes = 223;
  const auto wrong = [](std::string_view why) {
    return Failure{fmt::format("{}; the form is iscsi://HOST[:PORT]/TARGET/LUN", why)};
  };
  if (lower_case(text.substr(0, kScheme.size())) != kScheme)
    return wrong("the URL does not start with iscsi://");
  text.remove_prefix(kScheme.size());

  IscsiUrl url;
  if (const size_t at = text.rfind('@'); at != std::string_view::npos) {
    const std::string_view login = text.substr(0, at);
    size_t separator = login.find('%');
    if (separator == std::string_view::npos) separator = login.find(':');
    if (separator == std::string_view::npos || separator == 0 || separator + 1 == login.size()) {
      return Failure{"credentials in a URL are written USER%SECRET@"};
    }
    url.chap = {std::string(login.substr(0, separator)), std::string(login.substr(separator + 1))};
    text.remove_prefix(at + 1);
  }

  const std::vector<std::string_view> parts = split(text, '/');
  if (parts.size() != 3) return wrong("the URL needs a host, a target and a LUN");
  const Result<io::Endpoint> portal = io::Endpoint::parse(parts[0], kIscsiPort);
  if (!portal) return wrong(portal.reason());
  if (parts[1].empty() || parts[1].size() > kMaxNameBytes)
    return wrong("the target's name is missing or too long");
  const std::optional<uint64_t> lun = parse_number(parts[2]);
  if (!lun || *lun > kMaxLun) return wrong(fmt::format("the LUN must be a number from 0 to {}", kMaxLun));
  url.portal = *portal;
  url.target = parts[1];
  url.lun = static_cast<uint16_t>(*lun);
  return url;
}

std::string IscsiUrl::text() const { return fmt::format("iscsi://{}/{}/{}", portal.text(), target, lun); }

bool IscsiUrl::is_same_lun(const IscsiUrl& other) const {
  if (lun != other.lun || lower_case(target) != lower_case(other.target)) return false;
  const std::optional<io::Address> address = io::Address::numeric(portal);
  return portal == other.portal || (address && address == io::Address::numeric(other.portal));
}

}  // namespace splaygate::origin
