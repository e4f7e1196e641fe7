#pragma once

#include <future>

#include "tests/system/checked_load.h"
#include "tests/system/fixture.h"

namespace splaygate::test {

inline constexpr const char* kLunsChanged = "sense 06/3f0e";
inline constexpr const char* kNoSuchLun = "sense 05/2500";

inline testing::AssertionResult reloaded(const std::string& answer) {
  return contains(answer, R"("needs_restart":[]})");
}

inline testing::AssertionResult refused(const std::string& answer, const std::string& why) {
  const testing::AssertionResult unchanged = contains(answer, R"(; nothing changed"})");
  return unchanged ? contains(answer, why) : unchanged;
}

inline std::string replaced(std::string text, const std::string& part, const std::string& by) {
  return text.replace(text.find(part), part.size(), by);
}

// The load goes on before, during and after the reload.
inline std::string reload_under(CheckedLoad& load, rig::Gateway& gateway, const std::string& settings) {
  std::future<std::string> answer = std::async(std::launch::async, [&] { return gateway.reload(settings); });
  load.run_until([&] { return answer.wait_for(0s) == std::future_status::ready; });
  load.run(kSanitized ? 20 : 100);
  return answer.get();
}

}  // namespace splaygate::test
