#pragma once

#include <memory>
#include <string>
#include <vector>

#include "gateway/io/fd.h"
#include "gateway/io/side_thread.h"

namespace splaygate::layout {

// One run of the helper's program. A thread starts it and waits for it, since starting a program can block,
// and since the kernel ends the helper with the thread that started it.
class ChildProcess : Immovable {
 public:
  explicit ChildProcess(io::Loop& loop);
  ~ChildProcess() { kill(); }

  // Runs `command` with no environment, and no descriptor but `socket`. Once it has been reaped, yields how
  // it ended, in words that follow "it".
  Task<std::string> run(std::vector<std::string> command, io::Fd socket);
  // At any time, even before it has started.
  void kill();
  // Ends run() at once. The thread still reaps the process.
  void abandon() { thread_.cancel(); }

 private:
  struct Shared;

  std::shared_ptr<Shared> shared_;
  io::SideThread thread_;
};

}  // namespace splaygate::layout
