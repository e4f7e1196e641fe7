#pragma once

#include "tests/system/checked_load.h"
#include "tests/system/fixture.h"

namespace splaygate::test {

// A CheckedLoad on a thread of its own, for as long as this object lives. Nothing else may use `history`
// meanwhile.
class BackgroundLoad : Immovable {
 public:
  BackgroundLoad(History& history, const std::vector<rig::Lun>& luns, uint64_t seed = 1)
      : load_(history, luns, {.seed = seed, .depth = 4, .longest_bytes = 64 * kKiB}),
        thread_([this] { work(); }) {
    go_on();
  }
  ~BackgroundLoad() {
    go_on();
    stopping_ = true;
  }

  // Returns once some more commands have ended.
  void go_on() const {
    const uint64_t wanted = rounds_ + 2;
    EXPECT_TRUE(rig::eventually([&] { return rounds_ >= wanted; })) << "the load is stuck";
  }

 private:
  void work() {
    try {
      for (; !stopping_; ++rounds_) {
        load_.run(8);
        std::this_thread::sleep_for(4ms);
      }
      load_.drain();
    } catch (const std::exception& error) {
      ADD_FAILURE() << error.what();
    }
  }

  CheckedLoad load_;
  std::atomic<uint64_t> rounds_ = 0;
  std::atomic<bool> stopping_ = false;
  std::jthread thread_;
};

}  // namespace splaygate::test
