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
iscsi::ChapAccount read_target_chap(const Value& value, const Settings& settings);

}  // namespace splaygate::config
