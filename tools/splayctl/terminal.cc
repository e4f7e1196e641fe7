#include "tools/splayctl/terminal.h"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>

#include <array>
#include <csignal>

#include "base/text.h"

namespace splaygate::ctl {
namespace {

// The alternate screen, no cursor and no wrapping; and back.
constexpr const char* kTakeScreen = "\033[?1049h\033[?25l\033[?7l";
constexpr const char* kReturnScreen = "\033[?7h\033[?25h\033[?1049l";

void put(const std::string& text) {
  static_cast<void>(std::fputs(text.c_str(), stdout));
  static_cast<void>(std::fflush(stdout));
}

}  // namespace

bool Terminal::is_there() {
  const char* type = secure_getenv("TERM");
  return isatty(STDOUT_FILENO) == 1 && type != nullptr && std::string_view(type) != "dumb";
}

Terminal::Terminal() {
  sigset_t taken{};
  sigemptyset(&taken);
  for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH}) sigaddset(&taken, number);
  signals_ = io::Fd(signalfd(-1, &taken, SFD_CLOEXEC));
  if (!signals_) throw std::system_error(errno, std::generic_category(), "cannot wait for signals");
  sigprocmask(SIG_BLOCK, &taken, nullptr);
  enter();
}

void Terminal::enter() {
  if (termios modes{}; tcgetattr(STDIN_FILENO, &modes) == 0) {
    saved_ = modes;
    modes.c_lflag &= ~static_cast<tcflag_t>(ICANON | ECHO);
    modes.c_cc[VMIN] = 1;
    tcsetattr(STDIN_FILENO, TCSANOW, &modes);
  }
  put(kTakeScreen);
}

void Terminal::leave() const {
  put(kReturnScreen);
  if (saved_) tcsetattr(STDIN_FILENO, TCSAFLUSH, &*saved_);
}

ScreenSize Terminal::size() const {
  winsize window{};
  if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) != 0 || window.ws_col == 0 || window.ws_row == 0)
    return {80, 24};
  return {window.ws_col, window.ws_row};
}

// Line by line, since clearing the screen flickers.
void Terminal::draw(const std::string& lines) const {
  std::vector<std::string_view> rows = split(lines, '\n');
  rows.resize(size().rows);
  std::string frame;
  for (size_t i = 0; i < rows.size(); ++i)
    frame.append("\033[" + std::to_string(i + 1) + ";1H\033[K").append(rows[i]);
  put(frame);
}

Terminal::Event Terminal::wait_until(std::chrono::steady_clock::time_point deadline) {
  std::array<pollfd, 2> waits{{{signals_.get(), POLLIN, 0}, {saved_ ? STDIN_FILENO : -1, POLLIN, 0}}};
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - std::chrono::steady_clock::now());
  const int ready = poll(waits.data(), waits.size(), static_cast<int>(std::max<int64_t>(0, left.count())));
  if (ready == 0) return Event::kTime;
  if (waits[0].revents != 0) return take_signal();
  char key = 0;
  const bool quits = waits[1].revents != 0 && (read(STDIN_FILENO, &key, 1) != 1 || key == 'q' || key == 'Q');
  return quits ? Event::kQuit : Event::kRedraw;
}

Terminal::Event Terminal::take_signal() {
  signalfd_siginfo signal{};
  if (read(signals_.get(), &signal, sizeof signal) != sizeof signal) return Event::kQuit;
  if (signal.ssi_signo == SIGTSTP) {
    leave();
    static_cast<void>(raise(SIGSTOP));
    enter();
    return Event::kRedraw;
  }
  return signal.ssi_signo == SIGWINCH ? Event::kRedraw : Event::kQuit;
}

}  // namespace splaygate::ctl
