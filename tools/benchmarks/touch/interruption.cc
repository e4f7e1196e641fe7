#include "tools/benchmarks/touch/interruption.h"

#include <fmt/core.h>

#include <atomic>
#include <csignal>

namespace splaygate::bench::touch {
namespace {

std::atomic<bool> signalled = false;

}  // namespace

void defer_signals() {
  struct sigaction action {};
  action.sa_handler = [](int) { signalled = true; };
  action.sa_flags = SA_RESTART;
  for (const int number : {SIGHUP, SIGINT, SIGPIPE, SIGTERM}) sigaction(number, &action, nullptr);
}

void check_for_signal() {
  if (signalled) throw Interrupted();
}

bool await(const std::function<bool()>& condition, Duration patience) {
  const bool held = rig::eventually([&] { return signalled || condition(); }, patience);
  check_for_signal();
  return held;
}

std::string await_success(rig::Process& process, std::string_view name) {
  constexpr size_t kShownBytes = 1000;
  const auto status = [&] { return process.wait(Duration::zero()); };
  const bool ended = await([&] { return status().has_value(); }, std::chrono::minutes(30));
  std::string output = process.output();
  if (status() == 0) return output;
  throw std::runtime_error(fmt::format("{} {}:\n{}", name, ended ? "failed" : "did not end",
                                       output.substr(output.size() - std::min(output.size(), kShownBytes))));
}

}  // namespace splaygate::bench::touch
