#include "gateway/daemon/reservation_files.h"

#include <filesystem>
#include <nlohmann/json.hpp>

#include "base/text.h"

namespace splaygate {
namespace {

using Json = nlohmann::ordered_json;

// Names are the initiators' own, and need not be UTF-8.
std::string escaped(std::string_view name) {
  std::string text;
  for (const char c : name)
    text +=
        c > ' ' && c < 0x7f && c != '%' ? std::string(1, c) : fmt::format("%{:02x}", static_cast<uint8_t>(c));
  return text;
}

std::string unescaped(std::string_view text) {
  std::string name;
  for (size_t at = 0; at < text.size(); at += text[at] == '%' ? 3U : 1U)
    name += text[at] == '%' ? static_cast<char>(parse_number(text.substr(at + 1, 2), 16).value()) : text[at];
  return name;
}

std::string json_text(const scsi::Reservations& state) {
  Json json = {{"version", ReservationFiles::kVersion},
               {"generation", state.generation},
               {"type", state.type ? static_cast<int>(*state.type) : 0},
               {"aptpl", state.persistence_asked},
               {"registrations", Json::array()}};
  for (const scsi::Reservations::Registration& registration : state.registrations) {
    json["registrations"].push_back({{"initiator", escaped(registration.ports.initiator)},
                                     {"target", registration.ports.target},
                                     {"key", fmt::format("{:016x}", registration.key)},
                                     {"holder", registration.holder}});
  }
  return json.dump(2) + '\n';
}

scsi::Reservations parse_reservations(const std::string& text) {
  const Json json = Json::parse(text);
  if (json.at("version") != ReservationFiles::kVersion)
    throw std::runtime_error("it is from a later release of splaygate");
  scsi::Reservations state;
  json.at("generation").get_to(state.generation);
  json.at("aptpl").get_to(state.persistence_asked);
  state.type = scsi::reservation_type(json.at("type").get<uint64_t>());
  for (const Json& entry : json.at("registrations")) {
    state.registrations.push_back({{unescaped(entry.at("initiator").get<std::string>()), entry.at("target")},
                                   parse_number(entry.at("key").get<std::string>(), 16).value_or(0),
                                   entry.at("holder")});
  }
  if (!state.is_valid() || (!state.type && json.at("type") != 0))
    throw std::runtime_error("it contradicts itself");
  return state;
}

}  // namespace

std::string ReservationFiles::encode(const scsi::Reservations& state) { return json_text(state); }

scsi::Reservations ReservationFiles::decode(const std::string& text) { return parse_reservations(text); }

std::string ReservationFiles::encode(const scsi::ReservationRequest& request) {
  const auto json_of = [](const scsi::Ports& ports) {
    return Json::array({escaped(ports.initiator), ports.target});
  };
  return Json{{"action", request.action},
              {"sender", json_of(request.sender)},
              {"key", request.key},
              {"action_key", request.action_key},
              {"type", request.type ? static_cast<int>(*request.type) : 0},
              {"aptpl", request.persist},
              {"destination", json_of(request.destination)},
              {"unregister", request.unregister}}
      .dump();
}

scsi::ReservationRequest ReservationFiles::decode_request(const std::string& text) {
  const Json json = Json::parse(text);
  const auto ports_in = [](const Json& names) {
    return scsi::Ports{unescaped(names.at(0).get<std::string>()), names.at(1)};
  };
  using Action = scsi::ReservationRequest::Action;
  if (json.at("action").get<uint64_t>() > static_cast<uint64_t>(Action::kRegisterAndMove))
    throw std::runtime_error("there is no such action");
  return {json.at("action").get<Action>(),
          ports_in(json.at("sender")),
          json.at("key").get<uint64_t>(),
          json.at("action_key").get<uint64_t>(),
          scsi::reservation_type(json.at("type").get<uint64_t>()),
          json.at("aptpl").get<bool>(),
          ports_in(json.at("destination")),
          json.at("unregister").get<bool>()};
}

ReservationFiles::ReservationFiles(Platform& platform, Log& log, const std::string& folder,
                                   const std::string& volume)
    : platform_(platform), path_prefix_(std::filesystem::path(folder) / ("reservations-" + volume + '-')) {
  std::error_code error;
  const std::filesystem::directory_iterator entries(folder, error);
  if (error && error != std::errc::no_such_file_or_directory && error != std::errc::not_a_directory)
    log.warning("volume {}: cannot read state_dir {}: {}; reservations will not work", volume, folder,
                error.message());
  for (const std::filesystem::directory_entry& entry : entries) {
    const std::string path = entry.path();
    if (!path.starts_with(path_prefix_) || !path.ends_with(".json") || path.size() != path_of({}).size())
      continue;
    try {
      by_path_[path] = parse_reservations(platform.state_file(path)->load().value());
    } catch (const std::exception& cause) {
      throw std::runtime_error(fmt::format(
          "volume {}: cannot use {}: {}; if it is damaged, stop the cluster that uses the LUN, and delete it",
          volume, path, cause.what()));
    }
  }
}

std::optional<std::string> ReservationFiles::in_use() const {
  for (const auto& [path, reservations] : by_path_) {
    if (!reservations.registrations.empty()) return path;
  }
  return std::nullopt;
}

std::optional<scsi::Reservations> ReservationFiles::find(const DiskIdentity& lun) const {
  const auto found = by_path_.find(path_of(lun));
  return found != by_path_.end() ? std::optional(found->second) : std::nullopt;
}

Task<bool> ReservationFiles::save(DiskIdentity lun, scsi::Reservations reservations) {
  const std::unique_ptr<StateFile> file = platform_.state_file(path_of(lun));
  const bool durable = co_await file->save(json_text(reservations));
  if (durable) by_path_[file->location()] = std::move(reservations);
  co_return durable;
}

std::string ReservationFiles::path_of(const DiskIdentity& lun) const {
  return path_prefix_ + hex(lun) + ".json";
}

}  // namespace splaygate
