#include "gateway/etcd/seats.h"

#include <fmt/core.h>

#include "base/text.h"
#include "gateway/config/fields.h"
#include "gateway/etcd/json.h"

namespace splaygate::etcd {
namespace {

constexpr uint64_t kSeatVersion = 1;
constexpr uint64_t kCandidacyVersion = 1;
constexpr size_t kMaxObstacleBytes = 1024;
constexpr const char* kVolumesFolder = "volumes/";
constexpr const char* kNotInTopology = "it is not in the chain's topology";

std::string folder_of(const chain::Name& volume) { return kVolumesFolder + volume + '/'; }
std::string seat_key(const chain::Name& volume) { return folder_of(volume) + "seat"; }
std::string candidacy_key(const chain::Name& volume, const chain::Name& node) {
  return folder_of(volume) + "candidates/" + node;
}

std::string seat_text(const chain::Seat& seat) {
  return text_of({{"version", kSeatVersion},
                  {"home", seat.roles.home},
                  {"owner", seat.roles.owner},
                  {"generation", seat.roles.generation},
                  {"founded_ms", seat.roles.founded},
                  {"owner_generation", seat.roles.owner_generation},
                  {"contested", seat.contested},
                  {"cleared", seat.cleared},
                  {"lease_ms", std::chrono::ceil<std::chrono::milliseconds>(seat.lease).count()},
                  {"initiator", seat.login.initiator},
                  // Tools that read JSON numbers as doubles would round it.
                  {"session_id", fmt::format("{:x}", seat.login.session_id)}});
}

chain::Seat read_seat(const Json& json) {
  chain::Seat seat;
  json.at("home").get_to(seat.roles.home);
  json.at("owner").get_to(seat.roles.owner);
  if (!config::parse_name(seat.roles.home) ||
      !(seat.roles.owner.empty() || config::parse_name(seat.roles.owner)))
    throw std::runtime_error("its home or owner is not a node's name");
  seat.roles.generation = stored_number(json, "generation");
  seat.roles.founded = stored_number(json, "founded_ms");
  seat.roles.owner_generation = stored_number(json, "owner_generation");
  json.at("contested").get_to(seat.contested);
  json.at("cleared").get_to(seat.cleared);
  seat.lease = std::chrono::milliseconds(stored_number(json, "lease_ms", UINT32_MAX));
  json.at("initiator").get_to(seat.login.initiator);
  const std::optional<uint64_t> session = parse_number(json.at("session_id").get<std::string>(), 16);
  if (!session) throw std::runtime_error("'session_id' is not a hexadecimal number");
  seat.login.session_id = *session;
  return seat;
}

// A node whose candidacy cannot be read is alive all the same.
std::string obstacle_in(const std::string& text) {
  const Result<std::string> obstacle = read_stored(text, kCandidacyVersion, [](const Json& json) {
    return printable(json.at("obstacle").get<std::string>().substr(0, kMaxObstacleBytes));
  });
  return obstacle ? *obstacle : "its candidacy in etcd " + obstacle.reason();
}

}  // namespace

Seats::Seats(Scheduler& scheduler, Client& client, chain::Name node, Duration lease)
    : client_(client),
      node_(std::move(node)),
      candidacies_(scheduler, client,
                   std::max(std::chrono::floor<std::chrono::seconds>(lease / 2), std::chrono::seconds(1))) {}

Task<Result<Seats::View>> Seats::look(chain::Name volume, Time deadline) {
  const Result<Client::Snapshot> snapshot = co_await client_.list(folder_of(volume), deadline);
  if (!snapshot) co_return snapshot.failure();
  const std::string candidates = candidacy_key(volume, "");
  const Client::Entry* own = nullptr;
  View view;
  for (const Client::Entry& entry : snapshot->entries) {
    if (entry.key == seat_key(volume)) {
      Result<chain::Seat> seat = read_stored(entry.value, kSeatVersion, read_seat);
      if (!seat)
        co_return Failure{fmt::format("the seat {} in etcd {}", client_.full_key(entry.key), seat.reason())};
      seat->revision = entry.revision;
      view.seat = std::move(*seat);
    } else if (entry.key.starts_with(candidates)) {
      const chain::Name node = entry.key.substr(candidates.size());
      if (config::parse_name(node)) view.candidates[node] = obstacle_in(entry.value);
      if (node == node_) own = &entry;
    }
  }
  candidacies_.compare(candidates + node_, own);
  co_return view;
}

Task<Result<bool>> Seats::replace(chain::Name volume, chain::Seat seat, Time deadline) {
  if (excluded_) co_return Failure{fmt::format("node {} cannot change a seat, as {}", node_, kNotInTopology)};
  co_return co_await client_.replace(seat_key(volume), seat.revision, seat_text(seat), deadline);
}

void Seats::stand(const chain::Name& volume, const std::string& obstacle) {
  obstacles_[volume] = obstacle;
  const std::string shown = excluded_ ? kNotInTopology : obstacle.substr(0, kMaxObstacleBytes);
  candidacies_.put(candidacy_key(volume, node_),
                   text_of({{"version", kCandidacyVersion}, {"obstacle", shown}}));
}

void Seats::withdraw(const chain::Name& volume) {
  obstacles_.erase(volume);
  candidacies_.erase(candidacy_key(volume, node_));
}

void Seats::set_excluded(bool excluded) {
  excluded_ = excluded;
  for (const auto& [volume, obstacle] : obstacles_) stand(volume, obstacle);
}

Task<Result<RoleHolders>> Seats::holders(Time deadline) {
  const Result<Client::Snapshot> snapshot = co_await client_.list(kVolumesFolder, deadline);
  if (!snapshot) co_return snapshot.failure();
  RoleHolders holders;
  for (const Client::Entry& entry : snapshot->entries) {
    const std::vector<std::string_view> parts = split(entry.key, '/');
    const chain::Name volume(parts.at(1));
    const chain::Name last(parts.back());
    if (entry.key == candidacy_key(volume, last))
      holders.push_back({last, volume, RoleHolder::Role::kPossibleHome});
    if (entry.key != seat_key(volume)) continue;
    if (const Result<chain::Seat> seat = read_stored(entry.value, kSeatVersion, read_seat)) {
      holders.push_back({seat->roles.home, volume, RoleHolder::Role::kHome});
      holders.push_back({seat->roles.owner, volume, RoleHolder::Role::kOwner});
    }
  }
  co_return holders;
}

}  // namespace splaygate::etcd
