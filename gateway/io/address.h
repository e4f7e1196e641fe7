#pragma once

#include <sys/socket.h>

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/text.h"

namespace splaygate::io {

// A host, by name or number, and a port.
struct Endpoint {
  // "host", "host:port", "[::1]:port" or a bare IPv6 address.
  static Result<Endpoint> parse(std::string_view text, uint16_t default_port);

  std::string text() const;
  friend bool operator==(const Endpoint&, const Endpoint&) = default;

  std::string host;
  uint16_t port = 0;
};

// For what an operator has typed: `written` is the host and port as they were given.
std::optional<Failure> check_host(const std::string& host, std::string_view written, const Warn& warn);
Result<Endpoint> parse_endpoint(std::string_view text, uint16_t default_port, const Warn& warn);

// An IPv4 or IPv6 address with a port. An IPv4 address inside an IPv6 one counts as IPv4.
class Address {
 public:
  Address() = default;
  Address(const sockaddr* address, socklen_t length);

  // Empty unless the host is a number or "localhost".
  static std::optional<Address> numeric(const Endpoint& endpoint);
  static Address local_of(int fd);
  static Address peer_of(int fd);

  const sockaddr* raw() const { return reinterpret_cast<const sockaddr*>(&storage_); }
  socklen_t length() const;
  int family() const { return storage_.ss_family; }
  uint16_t port() const;
  bool is_loopback() const;
  bool is_wildcard() const;
  std::string text() const;

  // IPv4 comes as ::ffff:a.b.c.d.
  std::array<uint8_t, 16> as_ipv6() const;

  friend bool operator==(const Address& a, const Address& b) {
    return a.as_ipv6() == b.as_ipv6() && a.port() == b.port();
  }

 private:
  sockaddr_storage storage_{};
};

// A range of addresses.
class Subnet {
 public:
  // "10.1.0.0/24", "fd00::/8" or one address.
  static std::optional<Subnet> parse(std::string_view text);

  bool contains(const Address& address) const;
  friend bool operator==(const Subnet&, const Subnet&) = default;

 private:
  std::array<uint8_t, 16> prefix_{};
  size_t bits_ = 0;
};

}  // namespace splaygate::io
