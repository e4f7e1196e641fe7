#pragma once

#include <string>
#include <vector>

namespace splaygate::etcd {

// Paths of PEM files. They are read for each new connection, so they can be renewed in place.
struct TlsFiles {
  friend bool operator==(const TlsFiles&, const TlsFiles&) = default;

  std::string ca{};  // empty: the system's
  std::string certificate{};
  std::string key{};
};

struct Login {
  friend bool operator==(const Login&, const Login&) = default;

  std::string user{};  // empty: none
  std::string password{};
};

struct Options {
  std::vector<std::string> urls;  // each as "http://host:port"
  TlsFiles tls{};
  Login login{};
  std::string prefix = "/splaygate/";  // of every key; it ends in '/'
};

}  // namespace splaygate::etcd
