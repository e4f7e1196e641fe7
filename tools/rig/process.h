#pragma once

// Real processes on loopback, for the system tests and the benchmarks. All of the rig reports a failure to
// set something up by throwing std::runtime_error.

#include <sys/types.h>

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "base/immovable.h"
#include "base/time.h"
#include "gateway/io/fd.h"

namespace splaygate::rig {

using Words = std::vector<std::string>;

// A child process with its output captured. It is killed with this object, or with the thread that made it.
class Process : Immovable {
 public:
  explicit Process(Words command);
  ~Process();

  void signal(int number) const;
  // The exit status, or 128 plus the signal that ended it. Empty if it is still running by then.
  std::optional<int> wait(Duration patience);
  // Standard output and standard error so far.
  std::string output() const;
  uint64_t peak_resident_bytes() const;
  // The largest among its children with that name. Empty if none is running.
  std::optional<uint64_t> peak_resident_bytes_of(std::string_view child) const;
  Duration processor_time() const;
  // Paths that lead to the files without a name that it has open.
  Words temporary_files() const;

 private:
  io::Fd output_;
  pid_t pid_ = 0;
  std::optional<int> status_;
};

struct Outcome {
  int status = 0;
  std::string output;
};

Outcome run(Words command, Duration patience = std::chrono::seconds(120));
// Returns the output, and throws unless the command succeeds.
std::string run_checked(const Words& command);

// The path of one of the project's programs.
std::string program(const std::string& name);

// Polls `condition`. False if it has not held within `patience`.
bool eventually(const std::function<bool()>& condition, Duration patience = std::chrono::seconds(30));

Time now();

}  // namespace splaygate::rig
