#pragma once

#include "chain/transport/payload.h"
#include "chain/transport/peer_traffic.h"

namespace splaygate::chain {

// Puts one message together from its chunks. Every byte of the result was sent, or has the hash that was
// sent.
class Unpacker : Immovable {
 public:
  Unpacker(PeerTraffic& peer, uint32_t message_bytes);

  bool needs_chunks() const { return !unfilled_.empty(); }
  // Each of the two that yield a text says what is wrong with the input, or nothing.
  Task<std::string> unpack(Slice encoded);

  // The rest is for the end of a pass.
  bool has_references() const { return !references_.empty(); }
  // Looks for what the first pass referred to. A second one has to bring what is missing.
  Task<Missing> resolve_references();
  Task<std::string> check_second_pass();
  Slice finish() { return std::move(message_).freeze(); }
  // Notes the content of the finished message in the index.
  Task<> remember(Slice message);

 private:
  struct Reference {
    uint32_t position = 0;
    ContentHash hash{};
  };
  struct ReferredRun {
    Extent part;  // of the message
    ContentIndex::Place place;
  };

  std::string place_run(const Chunk::Run& run, std::vector<Extent>& literals);
  bool fill(const Chunk& chunk, Bytes packed, const std::vector<Extent>& literals, uint64_t literal_bytes);
  Task<Missing> find_wrong_pieces();

  PeerTraffic& peer_;
  Buffer message_;
  std::vector<Extent> unfilled_;  // in this pass, the next last
  bool is_second_pass_ = false;
  Name volume_;
  std::vector<DiskRun> disk_runs_;
  std::vector<Reference> references_;  // in the second pass, those that were missing
  std::vector<ReferredRun> referred_runs_;
};

}  // namespace splaygate::chain
