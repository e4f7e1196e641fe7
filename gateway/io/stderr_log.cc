#include "gateway/io/stderr_log.h"

#include <spdlog/async.h>
#include <spdlog/sinks/stdout_sinks.h>

#include "base/text.h"

namespace splaygate::io {
namespace {

constexpr size_t kQueuedLines = 1024;
constexpr size_t kMaxLineBytes = 1000;

}  // namespace

StderrLog::StderrLog()
    : thread_(std::make_shared<spdlog::details::thread_pool>(kQueuedLines, 1)),
      logger_(std::make_shared<spdlog::async_logger>(
          "splaygate", std::make_shared<spdlog::sinks::stderr_sink_mt>(), thread_,
          spdlog::async_overflow_policy::overrun_oldest)) {
  logger_->set_pattern("%Y-%m-%dT%H:%M:%S.%e%z %l: %v");
}

void StderrLog::write(Level level, std::string_view line) {
  constexpr std::array kLevels{spdlog::level::info, spdlog::level::warn, spdlog::level::err};
  const std::string safe = printable(line.substr(0, kMaxLineBytes));
  logger_->log(kLevels[static_cast<size_t>(level)], spdlog::string_view_t(safe));
}

}  // namespace splaygate::io
