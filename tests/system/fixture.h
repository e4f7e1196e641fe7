#pragma once

#include <fmt/core.h>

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

  int expected_status = 0;
};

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
