#pragma once

// A benchmark that has mounted something must not just end at a signal. It unwinds instead.

#include "tools/rig/process.h"

namespace splaygate::bench::touch {

// Not a std::exception, so that it is not taken for the failure of one case.
struct Interrupted {};

// From now on, the signals that end a program make the functions below throw Interrupted, on every thread.
void defer_signals();

void check_for_signal();
// Polls `condition`. False if it has not held within `patience`.
bool await(const std::function<bool()>& condition, Duration patience);
// Returns the process's output, and throws unless it succeeds.
std::string await_success(rig::Process& process, std::string_view name);

}  // namespace splaygate::bench::touch
