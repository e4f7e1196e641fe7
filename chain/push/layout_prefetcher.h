#pragma once

#include <array>
#include <boost/container/static_vector.hpp>

#include "base/recent_best.h"
#include "chain/push/puller.h"

namespace splaygate::chain {

// Tells the home what this node's initiators miss and what they use, and pulls what its layout hints at,
// within the volume's budget. It keeps about two round trips' worth under way: enough to fill the link, and
// little enough that the hints for a new miss do not wait long.
class LayoutPrefetcher final : public blockcache::LayoutPredictor, Immovable {
 public:
  LayoutPrefetcher(CoherentVolume& volume, Puller& puller);

  void observe(const blockcache::ObservedRead& read, uint8_t priority) override;
  bool covers(Extent range) const override;
  Task<> await_hints(Time read_began) override;

  // After the puller's.
  void stop();
  Task<> drained() { return gate_.drained(); }

 private:
  static constexpr uint64_t kZoneBytes = 4 * kMiB;

  // What the home last said of a part of the disk.
  struct Zone {
    uint32_t tag = 0;
    bool is_known = false;
  };
  struct Unannounced : Linked {
    Time sent;
  };

  uint64_t allowance() const;
  bool is_available() const;
  Task<> run();
  void send_pulls();
  Task<> pull(uint64_t bytes, bool is_for_miss);
  void learn(uint64_t offset, bool is_known);
  Task<> fetch_hinted(Extent range);
  void adjust_window(uint64_t bytes, Duration latency);

  CoherentVolume& volume_;
  const Context& context_;
  Puller& puller_;

  boost::container::static_vector<Layout::Touch, Layout::kMaxTouches> touches_;  // not yet reported
  bool has_missed_ = false;             // among those, where hints are to be expected
  uint64_t prefetched_bytes_read_ = 0;  // by the ledger, at the last read
  uint8_t priority_ = 0;
  Time next_report_{};

  std::array<Zone, 256> zones_{};
  uint32_t unknown_in_a_row_ = 0;
  Time paused_until_{};

  bool has_more_ = false;
  uint32_t pulls_since_touch_ = 0;
  uint64_t flow_ = 0;
  uint64_t window_ = kMiB;
  uint64_t bytes_under_way_ = 0;
  RecentBest<Duration> round_trip_;      // to the home
  LinkedList<Unannounced> unannounced_;  // of the pulls that went with a miss

  bool stopping_ = false;
  Signal wake_;
  Signal announced_;
  Gate gate_;
};

}  // namespace splaygate::chain
