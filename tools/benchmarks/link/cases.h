#pragma once

// The benchmarks of a narrow link. Each case starts what it needs, and gives rows of its group's table.

#include <functional>
#include <span>

#include "base/table.h"
#include "tools/benchmarks/link/office.h"

namespace splaygate::bench::link {

using Rows = std::vector<Table::Row>;

struct Case {
  std::string name;
  // Is given `options`, with the programs to measure.
  std::function<Rows(Office::Options)> run;
  Office::Options options{};
  // Orders what can be prepared for several cases at once. It is called before any of them runs.
  std::function<void()> order{};
};

struct Group {
  std::string name;
  std::string title;
  Table::Row headings;
  std::vector<Case> cases;
};

Group mixed_cases();
Group scan_cases();
Group stuck_cases();
Group migration_cases();
Group bytes_cases();
Group image_cases();
Group limit_cases();
Group hits_cases();
Group unlimited_cases();
Group log_cases();
Group outage_cases();
Group tier_cases();
Group capacity_cases();
Group drain_cases();
Group mirror_cases();

// The cases that a command line names, or all if it names none.
struct Selection {
  std::string programs;
  std::vector<Group> groups;
};

// Empty, after printing `usage` and the cases, if it does not know an argument.
std::optional<Selection> select_cases(std::vector<Group> groups, const rig::Words& arguments,
                                      std::string_view usage);
// Prints the group's table. False if a case failed.
bool run_group(const Group& group, const std::string& programs);

// Takes the arguments after "link", and returns the exit status.
int run(std::span<char*> arguments);

}  // namespace splaygate::bench::link
