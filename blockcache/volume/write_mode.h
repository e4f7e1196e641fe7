#pragma once

#include <array>
#include <string_view>

namespace splaygate::blockcache {

enum class WriteMode { kWriteThrough, kWriteAround, kPassThrough, kWriteBack };

// In the order of WriteMode.
inline constexpr std::array<std::string_view, 4> kWriteModeNames{"write-through", "write-around",
                                                                 "pass-through", "write-back"};

// What a mode has the caches keep.
struct CacheMode {
  static constexpr CacheMode of(WriteMode mode) {
    return {mode != WriteMode::kPassThrough,
            mode == WriteMode::kWriteThrough || mode == WriteMode::kWriteBack};
  }

  bool keeps_reads = true;
  bool keeps_writes = true;
};

// In the order of journal::DestageOrder.
inline constexpr std::array<std::string_view, 2> kDestageNames{"ordered", "merged"};

}  // namespace splaygate::blockcache
