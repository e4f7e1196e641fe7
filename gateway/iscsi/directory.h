#pragma once

#include <list>
#include <map>
#include <string>
#include <vector>

#include "base/immovable.h"
#include "gateway/iscsi/access_list.h"
#include "gateway/iscsi/chap.h"
#include "gateway/scsi/client.h"

namespace splaygate::iscsi {

// All portals are in one group.
inline constexpr std::string_view kPortalGroup = "1";

struct Target {
  std::string name;  // in lower case
  AccessList access;
  scsi::LunMap luns;
  ChapAccounts chap{};
};

inline bool is_same(const AccessList& a, const AccessList& b) {
  return a.initiators == b.initiators && a.networks == b.networks;
}

class Session;

// What a node offers to initiators, and who is logged in.
struct Directory : Immovable {
  const Target* find_target(std::string_view name) const {
    const auto found = std::ranges::find(targets, name, &Target::name);
    return found != targets.end() ? &*found : nullptr;
  }

  // A handle (TSIH) that no session has.
  uint16_t new_handle() {
    do {
      ++last_handle;
    } while (last_handle == 0 || sessions.contains(last_handle));
    return last_handle;
  }

  std::list<Target> targets;
  ChapAccounts discovery_chap;
  std::vector<io::Address> portals;
  std::vector<io::Endpoint> advertised;  // in their place, if there are any
  // One that is being replaced can share its handle with the new one.
  std::multimap<uint16_t, Session*> sessions;
  uint16_t last_handle = 0;
};

}  // namespace splaygate::iscsi
