#include "tools/rig/gateway.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include <csignal>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "gateway/io/listener.h"

namespace splaygate::rig {

Gateway::Gateway(const std::string& settings, Words environment, std::string programs)
    : environment_(std::move(environment)), programs_(std::move(programs)) {
  configure(settings);
  start();
}

std::string Gateway::one_volume(const std::string& origin, uint64_t memory_bytes,
                                const std::string& more_keys, const std::string& cache_keys) {
  return fmt::format(
      "cache: {{memory: {}B, {}}}\n"
      "volumes: [{{name: disk, origin: '{}', {}}}]\n"
      "targets: [{{iqn: '{}', luns: {{0: disk}}}}]\n",
      memory_bytes, cache_keys, origin, more_keys, kTarget);
}

void Gateway::configure(const std::string& settings) {
  scratch_.text_file(
      "splaygate.yaml",
      fmt::format("listen: {}\nadmin_socket: admin.sock\nstate_dir: state\n{}", port_.address(), settings));
}

std::string Gateway::reload(const std::string& settings) {
  configure(settings);
  return ask(R"({"verb":"reload"})");
}

std::string Gateway::ask(const std::string& request) const {
  const io::Fd socket = io::connect_to_path(admin_socket());
  const std::string line = request + '\n';
  if (!socket || send(socket.get(), line.data(), line.size(), MSG_NOSIGNAL) < 0)
    throw std::runtime_error("splaygate cannot be asked:\n" + log());
  std::string answer;
  std::array<char, 4096> part{};
  for (ssize_t got = 0; (got = recv(socket.get(), part.data(), part.size(), 0)) > 0;)
    answer.append(part.data(), static_cast<size_t>(got));
  return answer;
}

std::string Gateway::path_of(const std::string& name) const {
  return programs_.empty() ? program(name) : fmt::format("{}/{}", programs_, name);
}

void Gateway::start() {
  Words command = environment_;
  if (!command.empty()) command.insert(command.begin(), "env");
  command.insert(command.end(), {path_of("splaygate"), "--config", config_file()});
  process_ = std::make_unique<Process>(std::move(command));
  const auto ended = [this] { return process_->wait(Duration::zero()).has_value(); };
  if (!eventually([&] { return ended() || ctl({"stats"}).status == 0; }) || ended()) {
    throw std::runtime_error("splaygate did not start:\n" + log());
  }
}

int Gateway::stop() {
  process_->signal(SIGCONT);
  process_->signal(SIGTERM);
  const std::optional<int> status = process_->wait(std::chrono::seconds(30));
  if (!status) throw std::runtime_error("splaygate did not stop:\n" + log());
  return *status;
}

void Gateway::kill() {
  process_->signal(SIGKILL);
  process_->wait(std::chrono::seconds(30));
}

Outcome Gateway::ctl(const Words& arguments) const {
  Words command{path_of("splayctl"), "--socket", admin_socket()};
  command.insert(command.end(), arguments.begin(), arguments.end());
  return run(command);
}

std::string Gateway::query(const std::string& verb, const std::string& pointer) const {
  try {
    return rig::query(path_of("splayctl"), admin_socket(), verb, pointer);
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(error.what() + log());
  }
}

std::string query(const std::string& splayctl, const std::string& socket, const std::string& verb,
                  const std::string& pointer) {
  Words arguments{splayctl, "--socket", socket, "--json"};
  for (const std::string_view word : split(verb, ' ')) arguments.emplace_back(word);
  const std::string output = run(arguments).output;
  const auto report = nlohmann::json::parse(output, nullptr, false);
  const nlohmann::json::json_pointer place(pointer);
  if (!report.contains(place)) throw std::runtime_error(fmt::format("no {} in:\n{}\n", pointer, output));
  return report[place].is_string() ? report[place].get<std::string>() : report[place].dump();
}

}  // namespace splaygate::rig
