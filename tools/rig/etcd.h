#pragma once

#include <memory>

#include "tools/rig/files.h"
#include "tools/rig/ports.h"
#include "tools/rig/process.h"

namespace splaygate::rig {

// An etcd of one member on loopback, whose shortest lease is 1 s. SPLAYGATE_ETCD can name another program
// than the one on the path.
class Etcd : Immovable {
 public:
  static constexpr const char* kUser = "gateway";
  static constexpr const char* kPassword = "etcd-s3cret-word";

  struct Options {
    bool tls = false;   // it also asks for a client's certificate
    bool auth = false;  // kUser may use the keys under /splaygate/
  };

  Etcd() : Etcd(Options()) {}
  explicit Etcd(Options options);

  // On the data that it had. Returns once it answers.
  void start();
  void stop();
  void kill();
  void freeze() const;
  void thaw() const;
  // These are for one that does not run.
  void wipe();
  void back_up() const;
  void restore() const;

  uint16_t port() const { return port_.number(); }
  std::string url() const { return (options_.tls ? "https://" : "http://") + port_.address(); }
  // What a `chain` section in flow style needs in order to use it, with no comma at the end. For a Chain:
  // `options.chain_keys += ", " + etcd.chain_keys()`.
  std::string chain_keys() const { return chain_keys(port()); }
  // The same through a relay.
  std::string chain_keys(uint16_t port) const;
  // With TLS: "ca.pem", "client.pem", "client.key", and "other-ca.pem", which has signed nothing.
  std::string file(const std::string& name) const { return scratch_.path(name); }

  // Runs etcdctl with all rights, and returns its output. Throws if it fails.
  std::string ctl(const Words& arguments) const { return run_checked(ctl_command(arguments)); }
  // Empty if there is no such key.
  std::string get(const std::string& key) const;
  std::string log() const { return process_->output(); }

 private:
  Words ctl_command(const Words& arguments) const;
  void make_certificates() const;
  void enable_auth();

  Options options_;
  Scratch scratch_;
  Port port_;
  Port peer_port_;
  bool auth_enabled_ = false;
  std::unique_ptr<Process> process_;
};

}  // namespace splaygate::rig
