#include "tools/rig/etcd.h"

#include <fmt/core.h>

#include <csignal>
#include <filesystem>

#include "base/text.h"

namespace splaygate::rig {
namespace {

constexpr Duration kEtcdStopTime = std::chrono::seconds(30);

Words words_of(const std::string& line) {
  const std::vector<std::string_view> words = split(line, ' ');
  return {words.begin(), words.end()};
}

}  // namespace

Etcd::Etcd(Options options) : options_(options) {
  if (options_.tls) make_certificates();
  start();
}

void Etcd::start() {
  const char* program = secure_getenv("SPLAYGATE_ETCD");
  std::string command = fmt::format(
      "{0} --data-dir {1} --listen-client-urls {2} --advertise-client-urls {2} --listen-peer-urls http://{3} "
      "--initial-advertise-peer-urls http://{3} --initial-cluster default=http://{3} --heartbeat-interval 20 "
      "--election-timeout 200 --bcrypt-cost 4",
      program != nullptr ? program : "etcd", file("data"), url(), peer_port_.address());
  if (options_.tls) {
    command += fmt::format(" --cert-file {} --key-file {} --trusted-ca-file {} --client-cert-auth",
                           file("server.pem"), file("server.key"), file("ca.pem"));
  }
  process_ = std::make_unique<Process>(words_of(command));
  const auto ended = [this] { return process_->wait(Duration::zero()).has_value(); };
  const auto answers = [this] { return connect_to(port()) && run(ctl_command({"get", "/"})).status == 0; };
  if (!eventually([&] { return ended() || answers(); }) || ended())
    throw std::runtime_error("etcd did not start:\n" + log());
  if (options_.auth && !auth_enabled_) enable_auth();
}

void Etcd::stop() {
  thaw();
  process_->signal(SIGTERM);
  if (!process_->wait(kEtcdStopTime)) throw std::runtime_error("etcd did not stop:\n" + log());
}

void Etcd::kill() {
  process_->signal(SIGKILL);
  process_->wait(kEtcdStopTime);
}

void Etcd::freeze() const { process_->signal(SIGSTOP); }

void Etcd::thaw() const { process_->signal(SIGCONT); }

void Etcd::wipe() {
  std::filesystem::remove_all(file("data"));
  auth_enabled_ = false;
}

// Its log is 64 MB of mostly nothing.
void Etcd::back_up() const { run_checked({"cp", "-a", "--sparse=always", file("data"), file("backup")}); }

void Etcd::restore() const {
  std::filesystem::remove_all(file("data"));
  std::filesystem::rename(file("backup"), file("data"));
}

std::string Etcd::chain_keys(uint16_t port) const {
  std::string keys = fmt::format("etcd: ['{}://127.0.0.1:{}']", options_.tls ? "https" : "http", port);
  if (options_.tls) {
    keys += fmt::format(", etcd_tls: {{ca_file: {}, cert_file: {}, key_file: {}}}", file("ca.pem"),
                        file("client.pem"), file("client.key"));
  }
  if (options_.auth) keys += fmt::format(", etcd_auth: {{user: {}, secret: {}}}", kUser, kPassword);
  return keys;
}

std::string Etcd::get(const std::string& key) const {
  return std::string(trimmed(ctl({"get", "--print-value-only", key})));
}

Words Etcd::ctl_command(const Words& arguments) const {
  Words command{"etcdctl", "--endpoints", url(), "--dial-timeout", "20s", "--command-timeout", "20s"};
  if (options_.tls) {
    command.insert(command.end(),
                   {"--cacert", file("ca.pem"), "--cert", file("client.pem"), "--key", file("client.key")});
  }
  if (auth_enabled_) command.insert(command.end(), {"--user", "root:root"});
  command.insert(command.end(), arguments.begin(), arguments.end());
  return command;
}

// With authentication, etcd's JSON API refuses a client's certificate that has a common name.
void Etcd::make_certificates() const {
  const auto make = [this](const std::string& name, const std::string& more) {
    run_checked(words_of(fmt::format(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /O={0} -keyout "
        "{1}.key -out {1}.pem{2}",
        name, file(name), more)));
  };
  make("ca", "");
  make("other-ca", "");
  const std::string signed_by_ca =
      fmt::format(" -CA {} -CAkey {} -addext basicConstraints=CA:FALSE", file("ca.pem"), file("ca.key"));
  make("client", signed_by_ca);
  make("server", signed_by_ca + " -addext subjectAltName=IP:127.0.0.1");
}

void Etcd::enable_auth() {
  ctl({"user", "add", "root:root"});
  ctl({"user", "grant-role", "root", "root"});
  ctl({"role", "add", kUser});
  ctl({"role", "grant-permission", kUser, "--prefix", "readwrite", "/splaygate/"});
  ctl({"user", "add", fmt::format("{}:{}", kUser, kPassword)});
  ctl({"user", "grant-role", kUser, kUser});
  ctl({"auth", "enable"});
  auth_enabled_ = true;
}

}  // namespace splaygate::rig
