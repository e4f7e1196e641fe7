#include "tools/benchmarks/link/cases.h"

#include <fmt/format.h>

#include <filesystem>

#include "base/text.h"

namespace splaygate::bench::link {
namespace {

std::string full_name(const Group& group, const Case& one) { return group.name + '/' + one.name; }

bool is_named(const Group& group, const Case& one, std::string_view word) {
  return word == group.name || word == full_name(group, one);
}

bool any_is_named(const std::vector<Group>& groups, std::string_view word) {
  return std::ranges::any_of(groups, [&](const Group& group) {
    return std::ranges::any_of(group.cases, [&](const Case& one) { return is_named(group, one, word); });
  });
}

void list_cases(const std::vector<Group>& groups, std::string_view usage) {
  fmt::print(stderr,
             "{}  --programs  measures the splaygate and splayctl in DIR, such as an earlier release's\n",
             usage);
  for (const Group& group : groups) {
    rig::Words names;
    for (const Case& one : group.cases) names.push_back(one.name);
    fmt::print(stderr, "  {:12}{}\n{:14}cases: {}\n", group.name, group.title, "", fmt::join(names, " "));
  }
}

// The line of a daemon's log in which it refuses a key or a value.
std::optional<std::string_view> refusal_in(std::string_view error) {
  for (const std::string_view line : split(error, '\n')) {
    if (line.find("unknown key") != std::string_view::npos ||
        line.find("unknown value") != std::string_view::npos)
      return line.substr(0, line.find(';'));
  }
  return std::nullopt;
}

}  // namespace

// Other programs may be older than a key, so their refusal is no failure.
bool run_group(const Group& group, const std::string& programs) {
  Table::Row headings = group.headings;
  headings.insert(headings.begin(), "");
  Table table(headings);
  std::string notes;
  bool passed = true;
  for (const Case& one : group.cases) {
    Office::Options options = one.options;
    options.programs = programs;
    try {
      for (Table::Row& row : one.run(options)) {
        row.insert(row.begin(), one.name);
        table.add(std::move(row));
      }
    } catch (const std::exception& error) {
      const auto refusal = programs.empty() ? std::nullopt : refusal_in(error.what());
      notes += fmt::format("{} {}: {}\n", one.name, refusal ? "needs a later release" : "failed",
                           refusal.value_or(error.what()));
      passed = passed && refusal.has_value();
    }
  }
  fmt::print("{}: {}\n{}{}\n", group.name, group.title, table.empty() ? "" : table.text(), notes);
  static_cast<void>(std::fflush(stdout));
  return passed;
}

std::optional<Selection> select_cases(std::vector<Group> groups, const rig::Words& arguments,
                                      std::string_view usage) {
  std::string programs;
  rig::Words names;
  for (size_t i = 0; i < arguments.size(); ++i) {
    const std::string& word = arguments[i];
    if (word == "--programs" && i + 1 < arguments.size()) {
      programs = arguments[++i];
    } else if (any_is_named(groups, word)) {
      names.push_back(word);
    } else {
      list_cases(groups, usage);
      return std::nullopt;
    }
  }
  if (!programs.empty() && !std::filesystem::exists(programs + "/splaygate"))
    throw std::runtime_error(programs + " has no splaygate; --programs takes the bin folder of a build");

  for (Group& group : groups) {
    std::erase_if(group.cases, [&](const Case& one) {
      return !names.empty() &&
             std::ranges::none_of(names, [&](const std::string& word) { return is_named(group, one, word); });
    });
  }
  std::erase_if(groups, [](const Group& group) { return group.cases.empty(); });
  for (const Group& group : groups) {
    for (const Case& one : group.cases) {
      if (one.order) one.order();
    }
  }
  return Selection{programs, std::move(groups)};
}

int run(std::span<char*> arguments) {
  const std::optional<Selection> chosen =
      select_cases({mixed_cases(), scan_cases(), stuck_cases(), migration_cases(), bytes_cases(),
                    image_cases(), limit_cases(), hits_cases(), unlimited_cases(), log_cases(),
                    outage_cases(), tier_cases(), capacity_cases(), drain_cases(), mirror_cases()},
                   {arguments.begin(), arguments.end()},
                   "usage: tools/bench link [--programs DIR] [GROUP | GROUP/CASE ...]\n");
  if (!chosen) return 2;
  bool passed = true;
  for (const Group& group : chosen->groups) passed = run_group(group, chosen->programs) && passed;
  return passed ? 0 : 1;
}

}  // namespace splaygate::bench::link
