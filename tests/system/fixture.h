#pragma once

#include <fmt/core.h>

#include <atomic>
#include <thread>

#include "tests/support/history.h"
#include "tests/support/text.h"
#include "tests/system/initiator.h"
#include "tools/rig/gateway.h"
#include "tools/rig/tgt.h"

namespace splaygate::test {

using namespace std::chrono_literals;

// The sanitizers make a process slow and large, so loads are cut short there, and memory is not judged.
#ifdef __SANITIZE_ADDRESS__
inline constexpr bool kSanitized = true;
#else
inline constexpr bool kSanitized = false;
#endif

// A gateway that must stop in order at the end of a test, which also has the sanitizers report.
class TestGateway : public rig::Gateway {
 public:
  using rig::Gateway::Gateway;

  ~TestGateway() {
    try {
      EXPECT_EQ(stop(), expected_status);
      if (testing::Test::HasFailure() || std::uncaught_exceptions() > 0) std::cerr << log();
    } catch (const std::exception& error) {
      ADD_FAILURE() << error.what();
    }
  }

  bool logs(const std::string& part) const {
    return rig::eventually([&] { return contains(log(), part); });
  }

  // Whether `status` comes to have that, and to fail.
  testing::AssertionResult reports(const std::string& part) const {
    rig::Outcome status;
    if (rig::eventually(
            [&] { return (status = ctl({"status"})).status == 1 && contains(status.output, part); }))
      return testing::AssertionSuccess();
    return testing::AssertionFailure() << "'" << part << "' is no problem in:\n" << status.output;
  }

  int expected_status = 0;
};

inline bool becomes_healthy(const rig::Gateway& gateway) {
  return rig::eventually([&] { return gateway.healthy(); });
}

// Of a verb that must succeed.
inline std::string output_of(const rig::Gateway& gateway, const rig::Words& verb) {
  const rig::Outcome outcome = gateway.ctl(verb);
  EXPECT_EQ(outcome.status, 0) << outcome.output;
  return outcome.output;
}

inline testing::AssertionResult refuses(const rig::Gateway& gateway, const rig::Words& verb,
                                        const std::string& why) {
  const rig::Outcome outcome = gateway.ctl(verb);
  if (outcome.status == 0) return testing::AssertionFailure() << "it succeeds: " << outcome.output;
  return contains(outcome.output, why);
}

// For cases that mostly wait. Calls `run` with each number below `count`.
inline void side_by_side(size_t count, size_t at_once, const std::function<void(size_t)>& run) {
  std::atomic<size_t> next = 0;
  const auto work = [&] {
    for (size_t number = next++; number < count; number = next++) {
      try {
        run(number);
      } catch (const std::exception& error) {
        ADD_FAILURE() << "case " << number << ": " << error.what();
      }
    }
  };
  std::vector<std::jthread> threads;
  threads.reserve(at_once);
  for (size_t i = 0; i < at_once; ++i) threads.emplace_back(work);
}

// What a gateway says as it refuses to start.
inline std::string refusal_of(const std::string& settings) {
  try {
    const TestGateway gateway(settings);
    return "it started";
  } catch (const std::runtime_error& error) {
    return error.what();
  }
}

// The origin's file is as the model says, and the LUN reads the same.
inline void expect_settled(History& history, const std::string& origin_file, const rig::Lun& lun) {
  const Extent whole{0, history.disk_bytes()};
  const Data origin = rig::read_range(origin_file, whole);
  EXPECT_TRUE(history.check_read(history.begin_read(), 0, origin));
  EXPECT_TRUE(same(Initiator(lun, static_cast<uint32_t>(history.sector_bytes())).read(whole), origin));
}

}  // namespace splaygate::test
