#pragma once

#include <nlohmann/json.hpp>
#include <string>

namespace splaygate::ctl {

using Json = nlohmann::ordered_json;

// Sends one request to a daemon and returns its result. Throws std::runtime_error with a line that says
// what to do.
Json ask_daemon(const std::string& socket_path, const Json& request);

}  // namespace splaygate::ctl
