#pragma once

#include <fmt/core.h>

#include <string_view>

#include "base/immovable.h"

namespace splaygate {

// Where lines for the operator go. A line says what happened, to what, and what can be done about it.
class Log : Immovable {
 public:
  enum class Level { kInfo, kWarning, kError };

  virtual ~Log() = default;

  template <class... Args>
  void info(fmt::format_string<Args...> format, Args&&... args) {
    write(Level::kInfo, fmt::format(format, std::forward<Args>(args)...));
  }
  template <class... Args>
  void warning(fmt::format_string<Args...> format, Args&&... args) {
    write(Level::kWarning, fmt::format(format, std::forward<Args>(args)...));
  }
  template <class... Args>
  void error(fmt::format_string<Args...> format, Args&&... args) {
    write(Level::kError, fmt::format(format, std::forward<Args>(args)...));
  }

 private:
  virtual void write(Level level, std::string_view line) = 0;
};

}  // namespace splaygate
