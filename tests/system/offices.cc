#include "tests/system/offices.h"

#include <boost/algorithm/string/replace.hpp>
#include <csignal>
#include <filesystem>
#include <fstream>

#include "base/text.h"

namespace splaygate::test {
namespace {

namespace fs = std::filesystem;
using boost::algorithm::replace_all;

constexpr std::array kMachines{"workstation", "dc", "east", "west", "north"};
constexpr const char* kConfiguration = "/etc/splaygate/splaygate.yaml";

// They are programs, since a page may run them through sh.
constexpr std::array<std::pair<const char*, const char*>, 6> kStandIns{{
    {"sudo", R"(exec "$@")"},
    {"chown", "test -e \"$2\""},
    {"install", R"(exec /usr/bin/install $(echo "$*" | sed 's/-o splaygate//'))"},
    {"hostname", "echo \"$MACHINE\""},
    {"scp", R"([ "$1" != -r ] || shift; exec cp -r "$1" "$MACHINES/${2%%.*}/home/${2#*:}")"},
    {"splayctl", R"(exec "$PROGRAMS/splayctl" --socket "$MACHINES/$MACHINE/admin.sock" "$@")"},
}};

void write_text(const std::string& path, const std::string& text) { std::ofstream(path) << text; }

// As in "# on dc, east and west".
std::vector<std::string> machines_in(std::string line) {
  if (!line.starts_with("# on ")) throw std::runtime_error("this block does not say where it runs: " + line);
  for (const char* filler : {"# on ", "your ", "and ", ","}) replace_all(line, filler, "");
  const std::vector<std::string_view> names = split(line, ' ');
  return {names.begin(), names.end()};
}

}  // namespace

Offices::Offices(const std::string& programs) {
  fs::create_directories(scratch_.path("bin"));
  for (const auto& [name, script] : kStandIns)
    fs::permissions(scratch_.text_file(fmt::format("bin/{}", name), fmt::format("#!/bin/sh\n{}\n", script)),
                    fs::perms::owner_all);
  for (const char* machine : kMachines) {
    machines_[machine].programs = programs.empty() ? rig::program("") : programs;
    set_up(machine);
  }
}

Offices::~Offices() {
  try {
    for (auto machine = kMachines.size(); machine-- > 0;) stop(kMachines[machine]);
  } catch (const std::exception& error) {
    ADD_FAILURE() << error.what();
  }
  if (!testing::Test::HasFailure() && std::uncaught_exceptions() == 0) return;
  for (const auto& [name, machine] : machines_) std::cerr << "== " << name << '\n' << machine.earlier_logs;
}

void Offices::set_up(const std::string& machine) const {
  const std::string examples = file(machine, "/usr/share/doc/splaygate/conf");
  for (const char* folder :
       {"/home", "/etc/splaygate", "/var/lib/splaygate", "/var/cache/splaygate", "/usr/share/doc/splaygate"})
    fs::create_directories(file(machine, folder));
  fs::copy(SPLAYGATE_SOURCE_DIR "/conf", examples, fs::copy_options::recursive);
}

std::string Offices::localised(const std::string& machine, std::string text) {
  for (const char* folder :
       {"/etc/splaygate", "/var/lib/splaygate", "/var/cache/splaygate", "/usr/share/doc/splaygate"})
    replace_all(text, folder, file(machine, folder));
  replace_all(text, "0.0.0.0:", machine + ".example.com:");
  for (const char* host : kMachines) {
    for (const char* port : {"3260", "3270", "9260"}) {
      const std::string printed = fmt::format("{}.example.com:{}", host, port);
      if (text.find(printed) != std::string::npos) replace_all(text, printed, ports_[printed].address());
    }
  }
  for (int number = 1; number < 10; ++number) {
    const std::string printed = fmt::format("iscsi://san.example.com/iqn.2026-12.com.example:san/{}", number);
    if (text.find(printed) != std::string::npos)
      replace_all(text, printed, storage(number).lun().via(way_to_storage(number).port()).url());
  }
  for (const char* network : {"10.1.0.0/24", "10.2.0.0/24"}) replace_all(text, network, "127.0.0.0/8");
  replace_all(text, "GiB", "MiB");
  return text;
}

void Offices::follow(const std::string& page, const std::string& heading) {
  const std::string text = rig::read_text(fmt::format(SPLAYGATE_SOURCE_DIR "/docs/guides/{}", page));
  bool is_wanted = heading.empty();
  std::optional<std::string> kind;
  std::string block;
  int blocks = 0;
  for (const std::string_view line : split(text, '\n')) {
    if (!kind && line.starts_with("## ")) {
      is_wanted = heading.empty() || line.substr(3) == heading;
    } else if (!kind && line.starts_with("```")) {
      kind = line.substr(3);
      block.clear();
    } else if (kind && line == "```") {
      if (is_wanted) follow_block(*kind, block);
      blocks += is_wanted ? 1 : 0;
      kind.reset();
    } else if (kind) {
      block.append(line).push_back('\n');
    }
  }
  if (blocks == 0) throw std::runtime_error(fmt::format("{} has no commands under '{}'", page, heading));
}

void Offices::follow_block(const std::string& kind, const std::string& block) {
  const size_t end = block.find('\n');
  for (const std::string& machine : machines_in(block.substr(0, end))) {
    if (kind == "diff") {
      apply_diff(machine, block.substr(end + 1));
    } else {
      run(machine, block.substr(end + 1));
    }
  }
}

void Offices::apply_diff(const std::string& machine, const std::string& diff) const {
  std::string before;
  std::string after;
  for (const std::string_view line : split(diff, '\n')) {
    if (line.empty()) continue;
    if (line.front() != '+') before.append(line.substr(1)).push_back('\n');
    if (line.front() != '-') after.append(line.substr(1)).push_back('\n');
  }
  std::string text = rig::read_text(file(machine, kConfiguration));
  const size_t at = text.find(before);
  if (at == std::string::npos)
    throw std::runtime_error(fmt::format("the file on {} lacks:\n{}", machine, before));
  write_text(file(machine, kConfiguration), text.replace(at, before.size(), after));
}

std::string Offices::run(const std::string& machine, const std::string& script) {
  std::string output;
  std::string pending;
  for (const std::string_view line : split(script, '\n')) {
    const bool restarts = line == "sudo systemctl restart splaygate";
    const bool upgrades = line.starts_with("sudo apt install ");
    if (!restarts && !upgrades && line != "sudo systemctl stop splaygate") {
      pending.append(line).push_back('\n');
      continue;
    }
    output += run_in_shell(machine, std::exchange(pending, {}));
    if (upgrades) {
      machines_.at(machine).programs = rig::program("");
      continue;
    }
    stop(machine);
    if (restarts) start(machine);
  }
  return output + run_in_shell(machine, pending);
}

// The pages work on the file as printed, and the programs read a localised copy beside it.
void Offices::localise_configuration(const std::string& machine) {
  const std::string printed = file(machine, kConfiguration);
  if (!fs::exists(printed)) return;
  write_text(printed + ".here", localised(machine, rig::read_text(printed)) +
                                    fmt::format("admin_socket: {}\nstate_dir: {}\n", socket_of(machine),
                                                file(machine, "/var/lib/splaygate")));
}

std::string Offices::run_in_shell(const std::string& machine, const std::string& script) {
  const std::string printed = file(machine, kConfiguration);
  localise_configuration(machine);
  // A command may read the file that the one before it has changed.
  for (const char* reader : {"\nsudo splayctl reload", "\nsudo splaygate "}) {
    const size_t at = script.find(reader);
    if (at == std::string::npos) continue;
    const std::string first = run_in_shell(machine, script.substr(0, at));
    return first + run_in_shell(machine, script.substr(at + 1));
  }
  std::string commands = localised(machine, script);
  replace_all(commands, "--config " + printed, "--config " + printed + ".here");
  const std::string prelude = fmt::format(
      "export MACHINE={0} MACHINES='{1}' PROGRAMS='{2}' PATH='{1}/bin':'{2}':$PATH\ncd '{1}/{0}/home'\n",
      machine, scratch_.path(""), machines_.at(machine).programs);
  const rig::Outcome outcome = rig::run({"bash", "-e", "-o", "pipefail", "-c", prelude + commands});
  if (outcome.status != 0)
    throw std::runtime_error(fmt::format("on {}, this fails:\n{}\n{}", machine, script, outcome.output));
  return outcome.output;
}

void Offices::start(const std::string& node) {
  localise_configuration(node);
  Machine& machine = machines_.at(node);
  machine.daemon = std::make_unique<rig::Process>(
      rig::Words{machine.programs + "/splaygate", "--config", file(node, kConfiguration) + ".here"});
  const auto has_ended = [&] { return machine.daemon->wait(0s).has_value(); };
  const auto answers = [&] {
    return rig::run({rig::program("splayctl"), "--socket", socket_of(node), "stats"}).status == 0;
  };
  if (!rig::eventually([&] { return has_ended() || answers(); }) || has_ended())
    throw std::runtime_error(fmt::format("{} does not start:\n{}", node, machine.daemon->output()));
  after_start(node);
}

void Offices::stop(const std::string& node) {
  Machine& machine = machines_.at(node);
  if (!machine.daemon) return;
  before_stop(node);
  machine.daemon->signal(SIGTERM);
  EXPECT_EQ(machine.daemon->wait(60s), 0) << node;
  machine.earlier_logs += machine.daemon->output();
  machine.daemon.reset();
}

rig::Lun Offices::lun(const std::string& node, uint16_t number) {
  return {ports_[node + ".example.com:3260"].number(), "iqn.2026-12.com.example:" + node, number};
}

rig::Tgt& Offices::storage(int number) {
  const rig::Tgt::Options options{.bytes = kLunBytes,
                                  .target = fmt::format("iqn.2026-12.test:lun{}", number)};
  return storage_.try_emplace(number, options).first->second;
}

rig::Relay& Offices::way_to_storage(int number) {
  return ways_.try_emplace(number, storage(number).lun().port, 0ms).first->second;
}

std::string Offices::query(const std::string& node, const std::string& verb, const std::string& pointer) {
  return rig::query(rig::program("splayctl"), socket_of(node), verb, pointer);
}

void Offices::await_health() {
  for (const auto& [name, machine] : machines_) {
    const rig::Words status{rig::program("splayctl"), "--socket", socket_of(name), "status"};
    if (machine.daemon && !rig::eventually([&] { return rig::run(status).status == 0; }))
      throw std::runtime_error(rig::run(status).output);
  }
}

}  // namespace splaygate::test
