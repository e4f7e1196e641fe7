#include "gateway/io/address.h"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <cstring>

#include "base/text.h"

namespace splaygate::io {
namespace {

constexpr size_t kIpv4At = 12;  // within an IPv6 address

const sockaddr_in& ipv4(const sockaddr* address) { return *reinterpret_cast<const sockaddr_in*>(address); }
const sockaddr_in6& ipv6(const sockaddr* address) { return *reinterpret_cast<const sockaddr_in6*>(address); }

template <class Raw>
Address address_of(const Raw& raw) {
  return {reinterpret_cast<const sockaddr*>(&raw), sizeof raw};
}

Address ask_socket(int (*query)(int, sockaddr*, socklen_t*), int fd) {
  sockaddr_storage storage{};
  socklen_t length = sizeof storage;
  return query(fd, reinterpret_cast<sockaddr*>(&storage), &length) == 0 ? address_of(storage) : Address();
}

bool is_host(std::string_view host) {
  return !host.empty() &&
         host.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_:%") == std::string_view::npos;
}

// The resolver takes 3270 and 10.1.5 for addresses, and 010 for 8.
bool is_unclear_ipv4(std::string_view host) {
  if (host.find_first_not_of("0123456789.") != std::string_view::npos) return false;
  const std::vector<std::string_view> parts = split(host, '.');
  return parts.size() != 4 || std::any_of(parts.begin(), parts.end(), [](std::string_view part) {
           const uint64_t number = parse_number(part).value_or(UINT64_MAX);
           return number > (part.starts_with('0') ? 7U : 255U);
         });
}

}  // namespace

Result<Endpoint> Endpoint::parse(std::string_view text, uint16_t default_port) {
  std::string_view host = text;
  std::string_view rest;
  if (const size_t bracket = text.find(']'); text.starts_with('[') && bracket != std::string_view::npos) {
    host = text.substr(1, bracket - 1);
    rest = text.substr(bracket + 1);
  } else if (const size_t colon = text.find(':');
             colon != std::string_view::npos && colon == text.rfind(':')) {
    host = text.substr(0, colon);
    rest = text.substr(colon);
  }
  Endpoint endpoint{lower_case(host), default_port};
  if (!is_host(endpoint.host)) return Failure{"the host is missing or has characters that no host has"};
  if (!rest.empty()) {
    const std::optional<uint64_t> port = parse_number(rest.substr(1));
    if (rest[0] != ':' || !port || *port == 0 || *port > 65535) {
      return Failure{"the port must be a number from 1 to 65535"};
    }
    endpoint.port = static_cast<uint16_t>(*port);
  }
  return endpoint;
}

std::string Endpoint::text() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

Address::Address(const sockaddr* address, socklen_t length) {
  if (address->sa_family == AF_INET6 && IN6_IS_ADDR_V4MAPPED(&ipv6(address).sin6_addr)) {
    sockaddr_in plain{AF_INET, ipv6(address).sin6_port, {}, {}};
    std::memcpy(&plain.sin_addr, &ipv6(address).sin6_addr.s6_addr[kIpv4At], sizeof plain.sin_addr);
    std::memcpy(&storage_, &plain, sizeof plain);
  } else {
    std::memcpy(&storage_, address, std::min<size_t>(length, sizeof storage_));
  }
}

std::optional<Address> Address::numeric(const Endpoint& endpoint) {
  const char* host = endpoint.host == "localhost" ? "127.0.0.1" : endpoint.host.c_str();
  sockaddr_in four{AF_INET, htons(endpoint.port), {}, {}};
  if (inet_pton(AF_INET, host, &four.sin_addr) == 1) return address_of(four);
  sockaddr_in6 six{AF_INET6, htons(endpoint.port), 0, {}, 0};
  if (inet_pton(AF_INET6, host, &six.sin6_addr) == 1) return address_of(six);
  return std::nullopt;
}

Address Address::local_of(int fd) { return ask_socket(getsockname, fd); }
Address Address::peer_of(int fd) { return ask_socket(getpeername, fd); }

socklen_t Address::length() const {
  return family() == AF_INET6 ? sizeof(sockaddr_in6) : sizeof(sockaddr_in);
}

uint16_t Address::port() const {
  return ntohs(family() == AF_INET6 ? ipv6(raw()).sin6_port : ipv4(raw()).sin_port);
}

bool Address::is_loopback() const {
  return family() == AF_INET6 ? IN6_IS_ADDR_LOOPBACK(&ipv6(raw()).sin6_addr)
                              : as_ipv6()[kIpv4At] == IN_LOOPBACKNET;
}

bool Address::is_wildcard() const {
  return family() == AF_INET6 ? IN6_IS_ADDR_UNSPECIFIED(&ipv6(raw()).sin6_addr)
                              : ipv4(raw()).sin_addr.s_addr == 0;
}

std::string Address::text() const {
  std::array<char, INET6_ADDRSTRLEN> host{};
  if (family() == AF_INET6) {
    inet_ntop(AF_INET6, &ipv6(raw()).sin6_addr, host.data(), host.size());
  } else {
    inet_ntop(AF_INET, &ipv4(raw()).sin_addr, host.data(), host.size());
  }
  return Endpoint{host.data(), port()}.text();
}

std::array<uint8_t, 16> Address::as_ipv6() const {
  std::array<uint8_t, 16> bytes{};
  if (family() == AF_INET6) {
    std::memcpy(bytes.data(), &ipv6(raw()).sin6_addr, bytes.size());
  } else {
    bytes[kIpv4At - 2] = bytes[kIpv4At - 1] = 0xff;
    std::memcpy(&bytes[kIpv4At], &ipv4(raw()).sin_addr, sizeof(in_addr));
  }
  return bytes;
}

std::optional<Subnet> Subnet::parse(std::string_view text) {
  const size_t slash = text.find('/');
  const std::optional<Address> address = Address::numeric({std::string(text.substr(0, slash)), 0});
  if (!address) return std::nullopt;
  const uint64_t width = address->family() == AF_INET6 ? 128 : 32;
  const std::optional<uint64_t> bits =
      slash == std::string_view::npos ? width : parse_number(text.substr(slash + 1));
  if (!bits || *bits > width) return std::nullopt;
  Subnet network;
  network.prefix_ = address->as_ipv6();
  network.bits_ = 128 - width + *bits;
  return network;
}

bool Subnet::contains(const Address& address) const {
  const std::array<uint8_t, 16> bytes = address.as_ipv6();
  for (size_t bit = 0; bit < bits_; ++bit) {
    if (((bytes[bit / 8] ^ prefix_[bit / 8]) & (0x80 >> (bit % 8))) != 0) return false;
  }
  return true;
}

std::optional<Failure> check_host(const std::string& host, std::string_view written, const Warn& warn) {
  if (is_unclear_ipv4(host))
    warn("an IPv4 address is four numbers up to 255, without leading zeroes; this may be taken for another");
  const size_t colon = host.rfind(':');
  if (colon == std::string::npos) return std::nullopt;
  if (!Address::numeric({host.substr(0, host.find('%')), 0}))
    return Failure{"the host is not an IPv6 address; with a port, write [ADDRESS]:PORT"};
  const uint64_t last = parse_number(host.substr(colon + 1)).value_or(0);
  const bool like_our_ports = (last >= 3260 && last < 3280) || last == 9260;
  if (like_our_ports && !written.starts_with('[') && Address::numeric({host.substr(0, colon), 0}))
    warn("the last number is taken for a part of the address, not a port; write [ADDRESS]:PORT or [ADDRESS]");
  return std::nullopt;
}

Result<Endpoint> parse_endpoint(std::string_view text, uint16_t default_port, const Warn& warn) {
  if (parse_number(text.substr(text.starts_with(':') ? 1 : 0)))
    return Failure{fmt::format("'{}' has no address; write 127.0.0.1:{}", text, split(text, ':').back())};
  Result<Endpoint> endpoint = Endpoint::parse(text, default_port);
  const std::optional<Failure> failure =
      endpoint ? check_host(endpoint->host, text, warn) : endpoint.failure();
  if (failure) return Failure{fmt::format("'{}': {}", text, failure->reason)};
  return endpoint;
}

}  // namespace splaygate::io
