#pragma once

#include <array>
#include <string_view>

namespace splaygate::volume {

enum class WriteMode { kWriteThrough, kWriteAround, kPassThrough };

// In the order of WriteMode.
inline constexpr std::array<std::string_view, 3> kWriteModeNames{"write-through", "write-around",
                                                                 "pass-through"};

}  // namespace splaygate::volume
