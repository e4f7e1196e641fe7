#pragma once

#include <optional>

#include "base/result.h"

namespace splaygate::layout {

// Leaves this process nothing but bounded memory, the clock and `socket`, for good, and has it killed when
// the thread that started it ends. Other system calls then fail with EPERM. After a failure it must only
// exit.
std::optional<Failure> enter_sandbox(int socket);

}  // namespace splaygate::layout
