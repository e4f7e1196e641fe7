#pragma once

// The verbs that do more than ask one question. Each returns its result, and throws std::runtime_error.

#include "tools/splayctl/verbs.h"

namespace splaygate::ctl {

// Those in the file, and then those that are only cached for other nodes.
Json list_volumes(const std::string& socket_path);

// Its --offset and --length, for a request.
Json range_fields(const Call& call);
Json warm_volume(const Call& call);
// Each ends once the volume's journal has drained, and gives up if that stands still for its origin_timeout.
Json flush_volume(const std::string& socket_path, const std::string& volume);
Json change_mode(const std::string& socket_path, const std::string& volume, const std::string& mode);

// Of a home or an owner. It asks again for as long as a journal is being drained.
Json move_role(const Call& call);

Json drain_node(const std::string& socket_path);

}  // namespace splaygate::ctl
