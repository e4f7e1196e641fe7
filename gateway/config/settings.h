#pragma once

#include <map>
#include <stdexcept>
#include <string>
#include <variant>
#include <vector>

#include "base/time.h"
#include "blockcache/expiry/consistency.h"
#include "blockcache/journal/destager.h"
#include "blockcache/volume/prefetch_stage.h"
#include "blockcache/volume/write_mode.h"
#include "chain/protocol/options.h"
#include "gateway/etcd/options.h"
#include "gateway/io/address.h"
#include "gateway/iscsi/access_list.h"
#include "gateway/iscsi/chap.h"
#include "gateway/origin/iscsi_url.h"
#include "gateway/peer/certificate.h"
#include "gateway/peer/cluster_map.h"

namespace splaygate::config {

// A wrong file or flag. Its text is one line that says where and why, and holds no secret.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

inline constexpr std::string_view kNamePrefix = "iqn.2026-12.local.splaygate:";

struct FileLocation {
  std::string path;
  uint32_t sector_bytes = 0;  // 0: as the file or device suggests
};

// One of the disks that a volume consists of.
struct OriginPart {
  // One of the two is null.
  const origin::IscsiUrl* url() const { return std::get_if<origin::IscsiUrl>(&location); }
  const FileLocation* file() const { return std::get_if<FileLocation>(&location); }

  std::variant<origin::IscsiUrl, FileLocation> location;
  std::optional<Duration> ttl{};
  uint64_t bytes = 0;  // to use of it; 0: all
};

struct VolumeSettings {
  // Whether the file lists it. The chain can make another node the home.
  bool may_own(const std::string& node) const { return node == owner || node == mirror; }
  bool may_be_home(const std::string& node) const {
    return std::find(homes.begin(), homes.end(), node) != homes.end();
  }

  std::string name;
  std::vector<OriginPart> origin{};  // in order. Never empty at a listed home
  std::string origin_fault{};        // why it is empty
  Duration origin_timeout = std::chrono::seconds(60);
  blockcache::WriteMode mode = blockcache::WriteMode::kWriteThrough;
  bool read_only = false;
  blockcache::PrefetchOptions prefetch{};
  std::vector<std::string> homes{};  // in order of preference
  std::string home{};                // the first of them
  std::string owner{};
  journal::DestageOrder destage = journal::DestageOrder::kOrdered;
  blockcache::Consistency consistency{};  // without its parts' times
  blockcache::Usefulness usefulness{};
  traffic::Rate origin_limit = 0;
  std::string content_group{};
  bool pinned = false;
  std::string mirror{};
  std::vector<std::string> nodes{};  // that may export it or ask for it; empty: by the default
};

struct LunSettings {
  std::string volume;
  bool read_only = false;
};

struct TargetSettings {
  std::string iqn;
  std::map<uint16_t, LunSettings> luns;
  iscsi::AccessList access;
  iscsi::ChapAccounts chap{};
};

struct MediumSettings {
  bool operator==(const MediumSettings&) const = default;

  std::string path;
  uint64_t bytes = 0;  // 0: as large as it is
};

// cache.encryption_key_file. The first key is the one to use, and the others are being replaced.
struct Encryption {
  std::vector<std::string> files;
  std::vector<std::string> secrets;
  std::string fault;  // why one of them cannot be read. There are no secrets then
};

// An entry of chain.links. But for its edge, it is never stored in etcd.
struct LinkSettings {
  chain::Topology::Edge edge;  // its cost is 0 if only etcd has the topology
  traffic::Rate up_limit = 0;  // from a to b
  traffic::Rate down_limit = 0;
  traffic::RateSchedule background_limit{};
  bool compresses = true;
};

// With etcd the topology is only the file's, and may lack this node or be empty. ChainMember has the one in
// force.
struct ChainSettings {
  chain::Options options;
  std::map<chain::Name, io::Endpoint> addresses;
  io::Address listen;
  peer::Credentials credentials;
  std::optional<etcd::Options> etcd{};
  std::map<chain::Name, io::Endpoint> via{};    // where this node dials others, instead of their addresses
  std::vector<LinkSettings> links{};            // options.links has this node's part of them
  std::array<std::string, 3> identity_files{};  // in the order of peer::Identity
  std::optional<peer::IdentityFacts> identity_facts{};
  std::string identity_fault{};  // its fault, with the place in the file
};

// A whole configuration, checked, with its defaults filled in.
struct Settings {
  const VolumeSettings* find_volume(const std::string& name) const {
    const auto found =
        std::find_if(volumes.begin(), volumes.end(), [&](const auto& volume) { return volume.name == name; });
    return found != volumes.end() ? &*found : nullptr;
  }

  bool exports(const std::string& volume) const {
    return std::any_of(targets.begin(), targets.end(), [&](const TargetSettings& target) {
      return std::any_of(target.luns.begin(), target.luns.end(),
                         [&](const auto& lun) { return lun.second.volume == volume; });
    });
  }

  std::string node;
  std::string initiator_name;
  std::vector<io::Address> listen;
  std::vector<io::Endpoint> advertise;
  std::string admin_socket;  // empty: the default, if no other process has it
  std::string state_dir;
  std::optional<io::Address> metrics;
  bool busy_poll = true;
  uint64_t memory_bytes = blockcache::Cache::kDefaultArenaBytes;
  blockcache::PolicyKind policy = blockcache::kDefaultPolicy;
  std::optional<MediumSettings> disk;
  std::optional<MediumSettings> journal;
  Encryption encryption;
  std::vector<VolumeSettings> volumes;
  std::vector<TargetSettings> targets;
  iscsi::ChapAccounts discovery_chap;
  std::optional<ChainSettings> chain;
  std::string file;                   // where all this was read
  std::vector<std::string> warnings;  // of what was taken as written, but may be a slip
  bool from_flags = false;
};

}  // namespace splaygate::config
