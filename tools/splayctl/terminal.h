#pragma once

#include <termios.h>

#include <chrono>
#include <optional>
#include <string>

#include "base/immovable.h"
#include "gateway/io/fd.h"

namespace splaygate::ctl {

struct ScreenSize {
  size_t columns = 0;
  size_t rows = 0;
};

// Takes the whole screen and single keys, and puts all back when it goes or the process is suspended. From
// then on, the signals that would end the process only end a wait.
class Terminal : Immovable {
 public:
  enum class Event { kTime, kRedraw, kQuit };

  // Whether standard output is one, and can move its cursor.
  static bool is_there();

  Terminal();
  ~Terminal() { leave(); }

  ScreenSize size() const;
  // The lines must fit.
  void draw(const std::string& lines) const;
  Event wait_until(std::chrono::steady_clock::time_point deadline);

 private:
  void enter();
  void leave() const;
  Event take_signal();

  io::Fd signals_;
  std::optional<termios> saved_;  // empty if standard input is no terminal
};

}  // namespace splaygate::ctl
