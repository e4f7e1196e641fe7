#include "chain/transport/compression.h"

#include <zstd.h>

#include <array>
#include <memory>

namespace splaygate::chain {
namespace {

struct FreeContext {
  void operator()(ZSTD_CCtx* context) const { ZSTD_freeCCtx(context); }
  void operator()(ZSTD_DCtx* context) const { ZSTD_freeDCtx(context); }
};

size_t compress_at(Bytes data, int level, MutableBytes into) {
  thread_local const std::unique_ptr<ZSTD_CCtx, FreeContext> context(ZSTD_createCCtx());
  if (!context) return 0;
  const size_t size =
      ZSTD_compressCCtx(context.get(), into.data(), into.size(), data.data(), data.size(), level);
  return ZSTD_isError(size) != 0 || size > data.size() - data.size() / 32 ? 0 : size;
}

}  // namespace

// Text shrinks to a fifth, so a level must take in five times the link's rate, on part of one core.
int compression_level(traffic::Rate rate) {
  struct Step {
    traffic::Rate up_to;
    int level;
  };
  constexpr std::array<Step, 4> kSteps{
      {{4'000'000, 7}, {8'000'000, 5}, {24'000'000, 3}, {64'000'000, kQuickestLevel}}};
  for (const Step step : kSteps) {
    if (rate <= step.up_to) return step.level;
  }
  return 0;
}

// The quickest level passes over data that does not shrink at the speed of a copy, so it goes first. What it
// all but removes needs no other.
size_t compress(Bytes data, int level, MutableBytes into) {
  const size_t size = compress_at(data, kQuickestLevel, into);
  return level == kQuickestLevel || size < data.size() / 64 ? size : compress_at(data, level, into);
}

bool decompress(Bytes frame, MutableBytes into) {
  thread_local const std::unique_ptr<ZSTD_DCtx, FreeContext> context(ZSTD_createDCtx());
  // The decoders of zstd's formats before 1.0 are never needed, and so are kept from outside input.
  constexpr std::array<uint8_t, 4> kMagic{0x28, 0xb5, 0x2f, 0xfd};
  if (!context || frame.size() < kMagic.size() || !std::equal(kMagic.begin(), kMagic.end(), frame.begin()) ||
      ZSTD_findFrameCompressedSize(frame.data(), frame.size()) != frame.size())
    return false;
  return ZSTD_decompressDCtx(context.get(), into.data(), into.size(), frame.data(), frame.size()) ==
         into.size();
}

}  // namespace splaygate::chain
