#pragma once

// The benchmarks of first touch: real programs on a mounted LUN of which nothing is cached.

#include "tools/benchmarks/link/cases.h"

namespace splaygate::bench::touch {

class Fixture;
using link::Group;
using link::Rows;

// The fixture must outlive the cases.
std::vector<Group> program_cases(Fixture& fixture);
Group written_cases(Fixture& fixture);
Group million_cases(Fixture& fixture);
Group random_cases(Fixture& fixture);
Group beside_cases(Fixture& fixture);
Group boot_cases(Fixture& fixture);

// Takes the arguments after "touch", and returns the exit status.
int run(std::span<char*> arguments);

}  // namespace splaygate::bench::touch
