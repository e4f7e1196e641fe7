#pragma once

#include <list>
#include <map>

#include "tests/system/fixture.h"
#include "tools/rig/relay.h"

namespace splaygate::test {

// The machines of docs/guides/offices.md as folders, on which the manual's pages are run as printed. Only
// host names, paths, networks and sizes are replaced, and sudo, scp, apt and systemctl have stand-ins.
class Offices : Immovable {
 public:
  static constexpr uint64_t kLunBytes = 4 * kMiB;

  // `programs` is the folder of the build that is installed at first.
  explicit Offices(const std::string& programs = {});
  ~Offices();

  // Runs the blocks under a heading of a page in docs/guides, or all of them. Throws if one fails.
  void follow(const std::string& page, const std::string& heading = {});
  // The same, for one block.
  std::string run(const std::string& machine, const std::string& script);

  std::string file(const std::string& machine, const std::string& path) const {
    return scratch_.path(machine + path);
  }
  rig::Lun lun(const std::string& node, uint16_t number = 0);
  // From 1. It is made when it is first asked for.
  rig::Tgt& storage(int number);
  // Between dc and that LUN.
  rig::Relay& way_to_storage(int number);
  std::string query(const std::string& node, const std::string& verb, const std::string& pointer);
  void await_health();
  void kill(const std::string& node) { machines_.at(node).daemon.reset(); }

  // Called around each restart by systemctl.
  std::function<void(const std::string& node)> before_stop = [](const std::string&) {};
  std::function<void(const std::string& node)> after_start = [](const std::string&) {};

 private:
  struct Machine {
    std::string programs;
    std::unique_ptr<rig::Process> daemon{};
    std::string earlier_logs{};
  };

  void set_up(const std::string& machine) const;
  std::string localised(const std::string& machine, std::string text);
  void localise_configuration(const std::string& machine);
  void follow_block(const std::string& kind, const std::string& block);
  void apply_diff(const std::string& machine, const std::string& diff) const;
  std::string run_in_shell(const std::string& machine, const std::string& script);
  void start(const std::string& node);
  void stop(const std::string& node);
  std::string socket_of(const std::string& node) const { return file(node, "/admin.sock"); }

  rig::Scratch scratch_;
  std::map<std::string, rig::Port> ports_;  // by HOST:PORT as printed
  std::map<int, rig::Tgt> storage_;
  std::map<int, rig::Relay> ways_;
  std::map<std::string, Machine> machines_;
};

}  // namespace splaygate::test
