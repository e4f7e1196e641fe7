#pragma once

#include "tools/splayctl/client.h"
#include "tools/splayctl/terminal.h"

namespace splaygate::ctl {

// One view of `top`. On a screen it fits; without one, nothing is left out.
std::string render_top(const Json& view, std::optional<ScreenSize> screen);

}  // namespace splaygate::ctl
