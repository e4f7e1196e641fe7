#pragma once

#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "base/result.h"
#include "gateway/peer/credentials.h"

struct evp_pkey_st;
struct x509_st;

namespace splaygate::peer {

using CalendarTime = std::chrono::sys_seconds;
using PrivateKey = std::shared_ptr<evp_pkey_st>;

// From this long before a certificate expires, its node warns of that.
inline constexpr std::chrono::days kExpiryWarning{60};

class Certificate {
 public:
  // Takes a reference of its own.
  explicit Certificate(x509_st* certificate);

  // At least one.
  static Result<std::vector<Certificate>> all_in(const std::string& pem);

  x509_st* get() const { return certificate_.get(); }
  // Its common names and DNS names.
  std::vector<std::string> names() const;
  // Letter for letter: a wildcard stands for no node.
  bool is_for(const std::string& node) const;
  CalendarTime expiry() const;
  // The SHA-256 of all of it, in hexadecimal.
  std::string fingerprint() const;

 private:
  std::shared_ptr<x509_st> certificate_;
};

Result<PrivateKey> parse_private_key(const std::string& pem);

struct IdentityFacts {
  CalendarTime first_expiry() const { return std::min(expiry, authority_expiry.value_or(expiry)); }

  std::string fingerprint;
  CalendarTime expiry;
  std::optional<CalendarTime> authority_expiry;  // of the first to expire among those that vouch for it
  std::string fault;                             // why other nodes would not take it for `node` today
};
// Fails if it cannot be used at all.
Result<IdentityFacts> examine(const Identity& identity, const std::string& node);

// Both as PEM.
struct KeyPair {
  std::string certificate;
  std::string key;
};
Result<KeyPair> make_authority(std::chrono::days validity);
// For both ends of a link. It expires no later than its authority.
Result<KeyPair> make_certificate(const std::string& node, const KeyPair& authority,
                                 std::chrono::days validity);

CalendarTime calendar_now();
// As 2027-01-31T12:00:00Z.
std::string format_calendar_time(CalendarTime time);

}  // namespace splaygate::peer
