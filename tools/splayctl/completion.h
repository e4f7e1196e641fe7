#pragma once

// A shell's script knows no verbs. It asks `splayctl --complete WORD...`, so it never falls behind.

#include <array>
#include <span>

#include "tools/splayctl/client.h"

namespace splaygate::ctl {

inline constexpr std::array<std::string_view, 3> kShellNames{"bash", "zsh", "fish"};
inline constexpr std::string_view kCompleteFlag = "--complete";

Json completion_script(const std::string& shell);

// What the last word could become: a line for each, with a tab before its description. Or ":files".
std::string complete(std::span<const std::string> words);

}  // namespace splaygate::ctl
