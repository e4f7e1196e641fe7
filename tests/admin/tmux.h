#pragma once

#include <filesystem>

#include "tests/system/fixture.h"

namespace splaygate::test {

// A shell in a real terminal of 80 by 24, which finds the project's programs.
class Tmux {
 public:
  explicit Tmux(const std::string& shell) : server_({"tmux", "-S", socket(), "-f", "/dev/null", "-D"}) {
    rig::eventually([&] {
      return std::filesystem::exists(socket()) &&
             rig::run({"tmux", "-S", socket(), "list-buffers"}).status == 0;
    });
    ask({"new-session", "-d", "-x80", "-y24",
         fmt::format("HOME={} PATH={}:$PATH PS1='> ' exec {}", scratch_.path(""), rig::program(""), shell)});
    ask({"set", "status", "off"});
  }

  std::string ask(rig::Words words) const {
    words.insert(words.begin(), {"tmux", "-S", socket()});
    return rig::run_checked(words);
  }
  void type(const std::string& text) const { ask({"send-keys", "-l", "--", text}); }
  std::string screen() const { return ask({"capture-pane", "-p", "-J"}); }

  testing::AssertionResult shows(const std::string& part) const {
    std::string last;
    rig::eventually([&] {
      std::this_thread::sleep_for(20ms);
      return contains(last = screen(), part);
    });
    return contains(last, part);
  }

 private:
  std::string socket() const { return scratch_.path("tmux"); }

  rig::Scratch scratch_;
  rig::Process server_;
};

}  // namespace splaygate::test
