#pragma once

#include <string>

namespace splaygate::config {

// The system's folders for root, and the XDG ones for anyone else.
std::string default_admin_socket();
std::string default_state_dir();

// The host's name, reduced to what a node's name may hold.
std::string default_node_name();

}  // namespace splaygate::config
