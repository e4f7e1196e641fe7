#include "tools/rig/gateway.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include <csignal>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "gateway/io/listener.h"

namespace splaygate::rig {
namespace {

// Empty if nobody answers.
std::string ask_at(const std::string& path, const std::string& request) {
  const io::Fd socket = io::connect_to_path(path);
  const std::string line = request + '\n';
  if (!socket || send(socket.get(), line.data(), line.size(), MSG_NOSIGNAL) < 0) return {};
  const timeval patience{120, 0};
  setsockopt(socket.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  std::string answer;
  std::array<char, 4096> part{};
  for (ssize_t got = 0; (got = recv(socket.get(), part.data(), part.size(), 0)) > 0;)
    answer.append(part.data(), static_cast<size_t>(got));
  return answer;
}

std::string value_in(const std::string& json, const std::string& pointer) {
  const auto report = nlohmann::json::parse(json, nullptr, false);
  const nlohmann::json::json_pointer place(pointer);
  if (!report.contains(place)) throw std::runtime_error(fmt::format("no {} in:\n{}\n", pointer, json));
  return report[place].is_string() ? report[place].get<std::string>() : report[place].dump();
}

}  // namespace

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
  std::string answer = ask_at(admin_socket(), request);
  if (answer.empty()) throw std::runtime_error("splaygate cannot be asked:\n" + log());
  return answer;
}

bool Gateway::shows(const std::string& pointer, const std::string& value) const {
  try {
    return query("status", pointer) == value;
  } catch (const std::runtime_error&) {
    return false;
  }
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
  const auto answers = [this] {
    return ask_at(admin_socket(), R"({"verb":"stats"})").starts_with(R"({"result")");
  };
  if (!eventually([&] { return ended() || answers(); }) || ended()) {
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
  // splayctl prints these two as they come, and tests ask for them too often to start it each time.
  if (verb == "status" || verb == "stats")
    return value_in(ask_at(socket, nlohmann::json{{"verb", verb}}.dump()), "/result" + pointer);
  Words arguments{splayctl, "--socket", socket, "--json"};
  for (const std::string_view word : split(verb, ' ')) arguments.emplace_back(word);
  return value_in(run(arguments).output, pointer);
}

}  // namespace splaygate::rig
