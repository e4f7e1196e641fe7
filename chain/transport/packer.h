#pragma once

#include "chain/protocol/traffic.h"
#include "chain/transport/payload.h"
#include "chain/transport/peer_traffic.h"

namespace splaygate::chain {

// Turns one message into chunks, with as few bytes as pays on its link.
class Packer : Immovable {
 public:
  struct Input {
    Traffic traffic;
    SliceList bytes;
    std::vector<DiskRun> disk_runs{};
    bool is_change = false;  // its data is for the origin
  };

  // If not, the message is best sent as it is, in one fragment.
  static bool is_worth_packing(const PeerTraffic& peer, const Input& input);

  Packer(PeerTraffic& peer, Input input);

  // Before the first chunk.
  Task<> choose_references();
  bool has_chunks() const { return !rest_.empty(); }
  Task<SliceList> pack_next();

  size_t references() const { return references_.size(); }
  // Begins the second pass. False if `missing` names pieces that were not referred to.
  [[nodiscard]] bool send_again(const Missing& missing);

 private:
  void look_up_content();
  bool references_pay(uint64_t pieces);

  PeerTraffic& peer_;
  Input input_;
  Slice message_;
  Segments segments_;
  std::span<const Segment> rest_;
  std::vector<size_t> references_;  // among the segments
  bool announces_content_ = false;
};

}  // namespace splaygate::chain
