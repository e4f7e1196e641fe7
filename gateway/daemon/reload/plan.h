#pragma once

#include "base/result.h"
#include "gateway/config/settings.h"

namespace splaygate::reload {

// A file, as far as a running daemon can follow it.
struct Plan {
  config::Settings settings;  // the file's, but for the keys below, which are as they are in force
  std::vector<std::string> needs_restart;
};

// Fails if the old keys and the new would make no sense together, or be unsafe.
Result<Plan> plan(const config::Settings& in_force, config::Settings file, bool is_tied_to_journal = false);

// What splayctl has changed stays, unless the file has changed the same key since `last_file`.
config::Settings with_run_time_changes(config::Settings file, const config::Settings& last_file,
                                       const config::Settings& in_force);

// A short sentence for each difference. None holds a secret.
std::vector<std::string> describe_changes(const config::Settings& before, const config::Settings& after);

}  // namespace splaygate::reload
