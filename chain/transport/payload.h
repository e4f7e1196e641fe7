#pragma once

#include <optional>

#include "chain/protocol/fragments.h"
#include "chain/transport/content_index.h"

// A message's bytes, as the runs that they cross a link in.
namespace splaygate::chain {

// A piece of a disk's data, or what lies between two runs of that.
struct Segment {
  // Whether it is a whole piece that has a hash, or can be given one.
  bool is_content() const { return offset && bytes == kPieceBytes && kind != Chunk::Run::Kind::kZeroes; }

  Chunk::Run::Kind kind = Chunk::Run::Kind::kLiteral;
  uint32_t position = 0;
  uint32_t bytes = 0;
  std::optional<uint64_t> offset{};  // on the disk
  ContentHash hash{};
  ContentIndex::Place place{};  // of a reference
};
using Segments = std::vector<Segment>;

bool is_zeroes(Bytes bytes);

// Whether each has a sector or more, and they lie in order inside a message of this length.
bool are_valid(const std::vector<DiskRun>& disk_runs, uint64_t message_bytes);

// Covers the message. Pieces are counted from the start of each disk run, so a file system's blocks are
// pieces wherever its partition begins.
Segments cut_into_segments(Bytes message, const std::vector<DiskRun>& disk_runs);

// On any thread.
void hash_content(Bytes message, Segments& segments);

// The runs for the segments at the front of `rest`, which it shortens, with their literals as they are.
Chunk next_chunk(const Slice& message, std::span<const Segment>& rest, uint64_t max_literal_bytes);

}  // namespace splaygate::chain
