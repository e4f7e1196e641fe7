#pragma once

#include <array>
#include <string_view>

namespace splaygate::blockcache {

enum class WriteMode { kWriteThrough, kWriteAround, kPassThrough, kWriteBack };

// In the order of WriteMode.
inline constexpr std::array<std::string_view, 4> kWriteModeNames{"write-through", "write-around",
                                                                 "pass-through", "write-back"};

// In the order of journal::Destage.
inline constexpr std::array<std::string_view, 2> kDestageNames{"ordered", "merged"};

}  // namespace splaygate::blockcache
