#pragma once

#include <chrono>
#include <nlohmann/json.hpp>
#include <string>

namespace splaygate::ctl {

using Json = nlohmann::ordered_json;

// An answer that says no, as opposed to none at all.
class Refusal : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// This user's own daemon if there is one, and otherwise the system's.
std::string default_socket();

// Sends one request to a daemon and returns its result. Throws std::runtime_error with a line that says
// what to do.
Json ask_daemon(const std::string& socket_path, const Json& request,
                std::chrono::seconds patience = std::chrono::seconds(150));

// With those that it only caches for other nodes.
std::vector<std::string> volume_names(const std::string& socket_path);
std::vector<std::string> node_names(const std::string& socket_path);

}  // namespace splaygate::ctl
