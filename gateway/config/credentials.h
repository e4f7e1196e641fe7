#pragma once

#include "gateway/config/settings.h"
#include "gateway/config/value.h"

namespace splaygate::config {

// A user and a secret.
origin::Credentials read_login(const Value& value);

struct Chap {
  origin::Credentials initiator;
  origin::Credentials target;  // only for mutual CHAP
};

Chap read_chap(const Value& value);

// A target's, or discovery's. `settings` has those that were read before.
iscsi::ChapAccounts read_target_chap(const Value& value, const Settings& settings);

inline constexpr size_t kMinKeyBytes = 16;
// One, or a few while a key is being changed.
std::vector<Value> key_files_in(const Value& value);

// A key that cannot be read is no Error: the node then starts without its disks, and says why.
Encryption read_encryption(const Value& value);
// The key in a file of these bytes.
Result<std::string> encryption_key_in(std::string_view bytes);

}  // namespace splaygate::config
