#pragma once

#include "gateway/daemon/admin/reports.h"

// The verbs that act on one volume. splayctl does long work in steps, so that it can show progress and be
// interrupted.
namespace splaygate::admin {

std::string text_field(const Json& request, const char* name);

// Fails for a verb that is not one of them.
Task<Result<Json>> run_volume_verb(VolumeStack& volume, const Json& request);

Failure unknown_verb(const std::string& verb);

}  // namespace splaygate::admin
