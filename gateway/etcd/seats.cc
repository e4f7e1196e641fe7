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

std::string folder_of(const chain::Name& volume) { return "volumes/" + volume + '/'; }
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
  return client_.swap(seat_key(volume), seat.revision, seat_text(seat), deadline);
}

void Seats::stand(const chain::Name& volume, const std::string& obstacle) {
  candidacies_.put(
      candidacy_key(volume, node_),
      text_of({{"version", kCandidacyVersion}, {"obstacle", obstacle.substr(0, kMaxObstacleBytes)}}));
}

void Seats::withdraw(const chain::Name& volume) { candidacies_.erase(candidacy_key(volume, node_)); }

}  // namespace splaygate::etcd
