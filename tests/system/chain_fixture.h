#pragma once

#include "tests/system/fixture.h"
#include "tools/rig/chain.h"

namespace splaygate::test {

// A chain whose nodes must all stop in order at the end of a test.
class TestChain : public rig::Chain {
 public:
  explicit TestChain(const Options& options, bool becomes_healthy = true)
      : rig::Chain(options), nodes_(options.nodes) {
    if (becomes_healthy) await_health();
  }

  ~TestChain() {
    try {
      for (auto node = nodes_.size(); node-- > 0;)
        EXPECT_EQ((*this)[nodes_[node].name].stop(), 0) << nodes_[node].name;
      if (testing::Test::HasFailure() || std::uncaught_exceptions() > 0) std::cerr << logs();
    } catch (const std::exception& error) {
      ADD_FAILURE() << error.what();
    }
  }

  bool logs_on(const std::string& node, const std::string& part) const {
    return rig::eventually([&] { return contains((*this)[node].log(), part); });
  }
  uint64_t read_from_origin() const { return (*this)["dc"].stat("origin/reads/bytes"); }
  uint64_t cached_on(const std::string& node) const {
    return std::stoull((*this)[node].query("stats", "/cache/used_bytes"));
  }

 private:
  std::vector<Node> nodes_;
};

// branch - region - dc
inline rig::Chain::Options line_of_three(const rig::Tgt& tgt) {
  return {.origin = tgt.lun().url(),
          .nodes = {{"dc"}, {"region"}, {"branch", true}},
          .links = {{"branch", "region"}, {"region", "dc"}}};
}

// east and west, each through region, or at a higher cost straight to dc.
inline rig::Chain::Options two_branches(const rig::Tgt& tgt) {
  return {.origin = tgt.lun().url(),
          .nodes = {{"dc"}, {"region"}, {"east", true}, {"west", true}},
          .links = {{"east", "region"},
                    {"west", "region"},
                    {"region", "dc"},
                    {"east", "dc", {}, 5},
                    {"west", "dc", {}, 5}},
          .memory_bytes = 4 * kMiB};
}

}  // namespace splaygate::test
