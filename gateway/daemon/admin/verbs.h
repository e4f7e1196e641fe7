#pragma once

#include <string>

#include "base/task.h"

namespace splaygate {
class Daemon;
}

namespace splaygate::admin {

// Answers {"verb": …, "volume": …} with {"result": …} or {"error": …}, on one line.
Task<std::string> answer_request(Daemon& daemon, std::string request);

}  // namespace splaygate::admin
