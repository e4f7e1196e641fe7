#pragma once

#include <fmt/format.h>
#include <unistd.h>

#include <cstdio>

#include "base/immovable.h"
#include "base/text.h"

namespace splaygate::ctl {

// On standard error, if that is a terminal.
class ProgressBar : Immovable {
 public:
  explicit ProgressBar(uint64_t total) : total_(std::max<uint64_t>(1, total)) { show(0); }
  ~ProgressBar() {
    if (visible_) static_cast<void>(std::fputs("\r\033[K", stderr));
  }

  void show(uint64_t done) const {
    constexpr size_t kWidth = 40;
    const double share = std::min(1.0, static_cast<double>(done) / static_cast<double>(total_));
    const Duration elapsed = std::chrono::steady_clock::now() - start_;
    const std::string left =
        done == 0
            ? ""
            : format_duration(std::chrono::ceil<std::chrono::seconds>(elapsed * (1 / share - 1))) + " left";
    if (visible_)
      fmt::print(stderr, "\r[{:<{}}] {:3.0f}%  {}\033[K",
                 std::string(static_cast<size_t>(share * kWidth), '#'), kWidth, 100 * share, left);
  }
  // In the place of the bar.
  void say(const std::string& text) const {
    if (visible_) fmt::print(stderr, "\r{}\033[K", text);
  }

 private:
  uint64_t total_;
  bool visible_ = isatty(STDERR_FILENO) == 1;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

}  // namespace splaygate::ctl
