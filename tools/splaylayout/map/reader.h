#pragma once

#include <deque>
#include <unordered_map>
#include <vector>

#include "blockcache/prefetch/layout.h"
#include "tools/splaylayout/map/frontier.h"
#include "tools/splaylayout/map/walk_detector.h"

namespace splaygate::layout {

// Works out from one node's touches what its programs are doing, and fills its frontier to match.
class Reader : Immovable {
 public:
  using Touch = blockcache::Layout::Touch;

  enum class Finding : uint8_t {
    kUnmapped,  // no known file lies there
    kFollowed,
    kOpaque,  // in a file whose layout says nothing about what comes next
  };

  Reader(FileMap& map, Instant now);

  // A question begins with this, goes on with note() and follow() for each touch, and ends with answer().
  void begin(Instant now);
  void note(const Touch& touch);
  Finding follow(const Touch& touch);
  void answer(uint64_t max_bytes, const Deadline& deadline, blockcache::Layout::Hints& hints);

  // The node's copy is gone, so it may be hinted again.
  void note_change(Extent range) { sent_.erase(range); }
  Frontier& frontier() { return frontier_; }

 private:
  static constexpr double kFullCredit = 48 * kMiB;

  // The reads in one file.
  struct Stream {
    NodeId file = kNoNode;
    uint64_t next = 0;  // where the last one ended
    uint64_t run = 0;   // bytes read in sequence up to there
    uint32_t jumps = 0;
  };

  void forget_visits();
  bool visit(NodeId node);
  NodeId nearest(const std::vector<NodeId>& nodes) const;
  void follow_inodes(const std::vector<NodeId>& nodes, const Touch& touch);
  void follow_directory(NodeId directory, const Touch& touch);
  Finding follow_data(NodeId file, const Touch& touch);
  bool follow_large_file(NodeId file, Extent part, uint64_t bytes);
  Stream& stream_of(NodeId file);
  void follow_new_file(NodeId file);
  void spread_from(NodeId directory, double chance);

  FileMap& map_;
  Habits habits_;
  Frontier frontier_;
  WalkDetector walk_;
  SentRanges sent_;
  Instant now_;
  double credit_ = kFullCredit;                      // bytes that it may yet be sent on a guess
  std::deque<Stream> streams_;                       // the latest first
  std::unordered_map<NodeId, uint32_t> files_read_;  // by directory

  NodeId place_ = kNoNode;  // what it touched last
};

}  // namespace splaygate::layout
