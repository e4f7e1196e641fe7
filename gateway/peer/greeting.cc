#include "gateway/peer/greeting.h"

#include <fmt/core.h>

#include "base/record.h"
#include "base/text.h"

namespace splaygate::peer {
namespace {

// Followed by the three texts, each ended by a NUL, and from version 4 on by the features.
using Numbers = Record<21>;
constexpr Field<0, 2> kOldest;
constexpr Field<2, 2> kNewest;
constexpr Field<4, 1> kLane;
constexpr Field<5, 8> kIncarnation;
constexpr Field<13, 8> kLink;
using Trailer = Record<8>;
constexpr Field<0, 8> kFeatureBits;

}  // namespace

Result<Greeting> Greeting::decode(Bytes bytes) {
  const Numbers numbers(bytes);
  const std::vector<std::string_view> texts =
      split(text_of(bytes.subspan(std::min(bytes.size(), Numbers::kSize))), '\0');
  if (texts.size() < 4) return Failure{"its greeting is malformed"};
  if (numbers.get(kOldest) > kNewestVersion || numbers.get(kNewest) < kOldestVersion) {
    return Failure{
        fmt::format("one node speaks versions {} to {} of the peer protocol, and the other {} to {}",
                    numbers.get(kOldest), numbers.get(kNewest), kOldestVersion, kNewestVersion)};
  }
  if (numbers.get(kLane) >= chain::kLanes) return Failure{"its greeting names an unknown lane"};
  const Trailer trailer(
      bytes.subspan(Numbers::kSize + texts[0].size() + texts[1].size() + texts[2].size() + 3));
  return Greeting{numbers.get(kOldest),      numbers.get(kNewest),  chain::Lane{numbers.get(kLane)},
                  numbers.get(kIncarnation), numbers.get(kLink),    std::string(texts[0]),
                  std::string(texts[1]),     std::string(texts[2]), trailer.get(kFeatureBits)};
}

SliceList Greeting::encode() const {
  Numbers numbers;
  numbers.set(kOldest, oldest_version);
  numbers.set(kNewest, newest_version);
  numbers.set(kLane, lane);
  numbers.set(kIncarnation, incarnation);
  numbers.set(kLink, link);
  Trailer trailer;
  trailer.set(kFeatureBits, features);
  return {Slice::copy_of(numbers.bytes()), Slice::copy_of(bytes_of(from + '\0' + to + '\0' + refusal + '\0')),
          Slice::copy_of(trailer.bytes())};
}

}  // namespace splaygate::peer
