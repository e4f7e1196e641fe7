#pragma once

#include <memory>

#include "tools/rig/files.h"
#include "tools/rig/lun.h"
#include "tools/rig/ports.h"
#include "tools/rig/process.h"

namespace splaygate::rig {

// One value of a verb's JSON, by JSON pointer: as it is if it is text, and otherwise as JSON.
std::string query(const std::string& splayctl, const std::string& socket, const std::string& verb,
                  const std::string& pointer);

// A splaygate process with a port, an admin socket and a state folder of its own.
class Gateway : Immovable {
 public:
  static constexpr const char* kTarget = "iqn.2026-12.test:gateway";

  // `settings` is the rest of its configuration file.
  // `environment` has words of the form NAME=VALUE. `programs` is the folder of another build.
  explicit Gateway(const std::string& settings, Words environment = {}, std::string programs = {});

  // Settings for one volume, "disk", as LUN 0. `more_keys` are the volume's, as in "mode: write-around".
  static std::string one_volume(const std::string& origin, uint64_t memory_bytes,
                                const std::string& more_keys = {}, const std::string& cache_keys = {});

  // Takes effect at the next start() or reload.
  void configure(const std::string& settings);
  // Returns the daemon's answer.
  std::string reload(const std::string& settings);
  // From the next start() on, it is this build.
  void upgrade() { programs_.clear(); }

  // Returns once the admin socket answers.
  void start();
  // Returns the exit status.
  int stop();
  void kill();

  Lun lun(uint16_t number = 0) const { return {port_.number(), kTarget, number}; }
  Process& process() const { return *process_; }
  std::string log() const { return process_->output(); }
  std::string admin_socket() const { return scratch_.path("admin.sock"); }
  std::string config_file() const { return scratch_.path("splaygate.yaml"); }
  std::string state_dir() const { return scratch_.path("state"); }

  // Sends a line of JSON to the admin socket, and returns the answer.
  std::string ask(const std::string& request) const;
  Outcome ctl(const Words& arguments) const;
  std::string query(const std::string& verb, const std::string& pointer) const;
  // A number from a volume's stats, as in "origin/reads/bytes".
  uint64_t stat(const std::string& pointer, unsigned volume = 0) const {
    return std::stoull(query("stats", "/volumes/" + std::to_string(volume) + '/' + pointer));
  }
  // Whether its status has that value there. False too if it lacks the place, or does not answer.
  bool shows(const std::string& pointer, const std::string& value) const;
  bool healthy() const { return shows("/healthy", "true"); }

 private:
  std::string path_of(const std::string& name) const;

  Scratch scratch_;
  Port port_;
  Words environment_;
  std::string programs_;
  std::unique_ptr<Process> process_;
};

}  // namespace splaygate::rig
