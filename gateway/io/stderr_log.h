#pragma once

#include <memory>

#include "base/log.h"

namespace spdlog {
class logger;
namespace details {
class thread_pool;
}
}  // namespace spdlog

namespace splaygate::io {

// Writes lines from a thread of its own, so that a slow reader of stderr holds up no I/O. If that
// thread falls behind, the oldest lines are lost. Lines are cut and made printable.
class StderrLog final : public Log {
 public:
  StderrLog();

 private:
  void write(Level level, std::string_view line) override;

  std::shared_ptr<spdlog::details::thread_pool> thread_;
  std::shared_ptr<spdlog::logger> logger_;
};

}  // namespace splaygate::io
