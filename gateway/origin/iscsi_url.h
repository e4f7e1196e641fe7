#pragma once

#include <string>

#include "base/result.h"
#include "gateway/io/address.h"

namespace splaygate::origin {

inline constexpr uint16_t kIscsiPort = 3260;

struct Credentials {
  std::string user;
  std::string secret;

  friend bool operator==(const Credentials&, const Credentials&) = default;
};

// iscsi://[user%secret@]host[:port]/target/lun
struct IscsiUrl {
  // A failure never quotes the text, which may hold a secret.
  static Result<IscsiUrl> parse(std::string_view text);

  // Without the credentials.
  std::string text() const;
  // However each is spelt, and whatever the credentials.
  bool is_same_lun(const IscsiUrl& other) const;

  io::Endpoint portal;
  std::string target;
  uint16_t lun = 0;
  Credentials chap;
  Credentials mutual_chap{};  // that the target must log in with
};

}  // namespace splaygate::origin
