#pragma once

#include "gateway/daemon/admin/reports.h"

// The verbs that act on one volume. splayctl waits for long work in steps, so that it can show progress and
// be interrupted.
namespace splaygate::admin {

std::string text_field(const Json& request, const char* name);
// 0 if there is none.
uint64_t number_field(const Json& request, const char* name);
bool is_set(const Json& request, const char* name);
// The whole sectors of `disk` that its `offset` and `length` touch.
Result<Extent> range_in(const Json& request, const DiskInfo& disk);

// Fails for a verb that is not one of them.
Task<Result<Json>> run_volume_verb(VolumeStack& volume, const Json& request);

Failure unknown_verb(const std::string& verb);
Failure no_volume(const std::string& name);

}  // namespace splaygate::admin
