#include "gateway/etcd/elections.h"

#include <fmt/core.h>

#include "base/text.h"
#include "gateway/etcd/json.h"

namespace splaygate::etcd {
namespace {

constexpr uint64_t kLeaderRecordVersion = 1;
constexpr uint64_t kCandidacyVersion = 1;
constexpr size_t kMaxObstacleBytes = 1024;
constexpr const char* kVolumesFolder = "volumes/";
constexpr const char* kNotInTopology = "it is not in the chain's topology";

std::string folder_of(const chain::Name& volume) { return kVolumesFolder + volume + '/'; }
std::string leader_key(const chain::Name& volume) { return folder_of(volume) + "seat"; }
std::string candidacy_key(const chain::Name& volume, const chain::Name& node) {
  return folder_of(volume) + "candidates/" + node;
}

std::string seat_text(const chain::LeaderRecord& leader) {
  return text_of({{"version", kLeaderRecordVersion},
                  {"home", leader.roles.home},
                  {"owner", leader.roles.owner},
                  {"generation", leader.roles.generation},
                  {"founded_ms", leader.roles.founded},
                  {"owner_generation", leader.roles.owner_generation},
                  {"contested", leader.contested},
                  {"cleared", leader.cleared},
                  {"lease_ms", std::chrono::ceil<std::chrono::milliseconds>(leader.lease).count()},
                  {"initiator", leader.login.initiator},
                  // Tools that read JSON numbers as doubles would round it.
                  {"session_id", fmt::format("{:x}", leader.login.session_id)}});
}

chain::LeaderRecord read_seat(const Json& json) {
  chain::LeaderRecord leader;
  json.at("home").get_to(leader.roles.home);
  json.at("owner").get_to(leader.roles.owner);
  if (!parse_name(leader.roles.home) || !(leader.roles.owner.empty() || parse_name(leader.roles.owner)))
    throw std::runtime_error("its home or owner is not a node's name");
  leader.roles.generation = stored_number(json, "generation");
  leader.roles.founded = stored_number(json, "founded_ms");
  leader.roles.owner_generation = stored_number(json, "owner_generation");
  json.at("contested").get_to(leader.contested);
  json.at("cleared").get_to(leader.cleared);
  leader.lease = std::chrono::milliseconds(stored_number(json, "lease_ms", UINT32_MAX));
  json.at("initiator").get_to(leader.login.initiator);
  const std::optional<uint64_t> session = parse_number(json.at("session_id").get<std::string>(), 16);
  if (!session) throw std::runtime_error("'session_id' is not a hexadecimal number");
  leader.login.session_id = *session;
  return leader;
}

// A node whose candidacy cannot be read is alive all the same.
std::string obstacle_in(const std::string& text) {
  const Result<std::string> obstacle = read_stored(text, kCandidacyVersion, [](const Json& json) {
    return printable(json.at("obstacle").get<std::string>().substr(0, kMaxObstacleBytes));
  });
  return obstacle ? *obstacle : "its candidacy in etcd " + obstacle.reason();
}

}  // namespace

Elections::Elections(Scheduler& scheduler, Client& client, chain::Name node, Duration lease)
    : client_(client),
      node_(std::move(node)),
      candidacies_(scheduler, client,
                   std::max(std::chrono::floor<std::chrono::seconds>(lease / 2), std::chrono::seconds(1))) {}

Task<Result<Elections::View>> Elections::look(chain::Name volume, Time deadline) {
  const Result<Client::Snapshot> snapshot = co_await client_.list(folder_of(volume), deadline);
  if (!snapshot) co_return snapshot.failure();
  const std::string candidates = candidacy_key(volume, "");
  const Client::Entry* own = nullptr;
  View view;
  for (const Client::Entry& entry : snapshot->entries) {
    if (entry.key == leader_key(volume)) {
      Result<chain::LeaderRecord> leader = read_stored(entry.value, kLeaderRecordVersion, read_seat);
      if (!leader)
        co_return Failure{
            fmt::format("the seat {} in etcd {}", client_.full_key(entry.key), leader.reason())};
      leader->revision = entry.revision;
      view.leader = std::move(*leader);
    } else if (entry.key.starts_with(candidates)) {
      const chain::Name node = entry.key.substr(candidates.size());
      if (parse_name(node)) view.candidates[node] = obstacle_in(entry.value);
      if (node == node_) own = &entry;
    }
  }
  candidacies_.compare(candidates + node_, own);
  co_return view;
}

Task<Result<bool>> Elections::replace(chain::Name volume, chain::LeaderRecord leader, Time deadline) {
  if (excluded_) co_return Failure{fmt::format("node {} cannot change a seat, as {}", node_, kNotInTopology)};
  co_return co_await client_.replace(leader_key(volume), leader.revision, seat_text(leader), deadline);
}

void Elections::stand(const chain::Name& volume, const std::string& obstacle) {
  obstacles_[volume] = obstacle;
  const std::string shown = excluded_ ? kNotInTopology : obstacle.substr(0, kMaxObstacleBytes);
  candidacies_.put(candidacy_key(volume, node_),
                   text_of({{"version", kCandidacyVersion}, {"obstacle", shown}}));
}

void Elections::withdraw(const chain::Name& volume) {
  obstacles_.erase(volume);
  candidacies_.erase(candidacy_key(volume, node_));
}

void Elections::set_excluded(bool excluded) {
  excluded_ = excluded;
  for (const auto& [volume, obstacle] : obstacles_) stand(volume, obstacle);
}

Task<Result<RoleHolders>> Elections::holders(Time deadline) {
  const Result<Client::Snapshot> snapshot = co_await client_.list(kVolumesFolder, deadline);
  if (!snapshot) co_return snapshot.failure();
  RoleHolders holders;
  for (const Client::Entry& entry : snapshot->entries) {
    const std::vector<std::string_view> parts = split(entry.key, '/');
    const chain::Name volume(parts.at(1));
    const chain::Name last(parts.back());
    if (entry.key == candidacy_key(volume, last))
      holders.push_back({last, volume, RoleHolder::Role::kPossibleHome});
    if (entry.key != leader_key(volume)) continue;
    if (const Result<chain::LeaderRecord> leader =
            read_stored(entry.value, kLeaderRecordVersion, read_seat)) {
      holders.push_back({leader->roles.home, volume, RoleHolder::Role::kHome});
      holders.push_back({leader->roles.owner, volume, RoleHolder::Role::kOwner});
    }
  }
  co_return holders;
}

}  // namespace splaygate::etcd
