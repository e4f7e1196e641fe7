#include "base/recycler.h"

#include <cstring>

#include "tests/support/random.h"

namespace splaygate {
namespace {

TEST(Recycler, PiecesInUseNeverOverlapWhateverCameAndWent) {
  struct Piece {
    uint8_t* bytes;
    size_t size;
    uint8_t value;
  };
  test::Random random(1);
  std::vector<Piece> pieces;
  // Each round frees more than is kept.
  for (int round = 0; round < 4; ++round) {
    while (pieces.size() < 1500) {
      const size_t size = random.between(1, 9000);
      pieces.push_back(
          {static_cast<uint8_t*>(take_recycled(size)), size, static_cast<uint8_t>(random.below(256))});
      std::memset(pieces.back().bytes, pieces.back().value, size);
    }
    for (; pieces.size() > (round < 3 ? 500 : 0); pieces.pop_back()) {
      std::swap(pieces.back(), pieces[random.below(pieces.size())]);
      const Piece piece = pieces.back();
      ASSERT_EQ(piece.bytes[0], piece.value);
      ASSERT_EQ(std::memcmp(piece.bytes, piece.bytes + 1, piece.size - 1), 0);
      recycle(piece.bytes, piece.size);
    }
  }
}

}  // namespace
}  // namespace splaygate
