#include "gateway/iscsi/directory.h"

#include <cstring>

namespace splaygate::iscsi {

bool is_same(const AccessList& a, const AccessList& b) {
  static_assert(std::has_unique_object_representations_v<io::Subnet>);
  return a.initiators == b.initiators &&
         std::equal(
             a.networks.begin(), a.networks.end(), b.networks.begin(), b.networks.end(),
             [](const io::Subnet& x, const io::Subnet& y) { return std::memcmp(&x, &y, sizeof x) == 0; });
}

bool is_same(const std::optional<ChapAccount>& a, const std::optional<ChapAccount>& b) {
  if (!a || !b) return !a && !b;
  return a->user == b->user && a->secret == b->secret && a->mutual_user == b->mutual_user &&
         a->mutual_secret == b->mutual_secret;
}

}  // namespace splaygate::iscsi
