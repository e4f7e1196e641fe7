#pragma once

#include <span>

#include "chain/coherence/context.h"

// Both ends' part in a Revalidate: the same bytes must give the same digests.
namespace splaygate::chain {

struct HashedPiece {
  Extent extent;
  ContentHash hash{};
};

// Appends the pieces of `range`, with no hashes yet.
void cut_into_pieces(Extent range, std::vector<HashedPiece>& pieces);

// `data` begins at `offset`, and has all of the pieces.
Task<> hash_pieces(Workers* workers, uint64_t offset, Bytes data, std::span<HashedPiece> pieces);

Revalidate::Group group_of(std::span<const HashedPiece> pieces);

// The home's answer. `read` reads the origin.
Task<Revalidated> compare_with_origin(const Context& context, const Revalidate& request,
                                      std::function<Task<Status>(Extent, SliceList&)> read);

}  // namespace splaygate::chain
