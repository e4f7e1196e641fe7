#include "gateway/io/memory_limit.h"

#include <fmt/core.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/extent.h"
#include "base/text.h"
#include "gateway/io/files.h"

namespace splaygate::io {
namespace {

uint64_t installed_bytes() { return static_cast<uint64_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE)); }

struct GroupLimit {
  uint64_t bytes = UINT64_MAX;
  std::string file;
};

// Every ancestor's limit applies too. A container sees its own group at the top, whatever its path.
void lower_to_limits(const std::string& top, std::string_view group, std::string_view name,
                     GroupLimit& limit) {
  if (group == "/") group = {};
  for (;; group = group.substr(0, group.rfind('/'))) {
    const std::string file = fmt::format("{}{}/{}", top, group, name);
    const Result<std::string> text = io::read_small_file(file, kKiB);
    const std::optional<uint64_t> bytes = text ? parse_number(trimmed(*text)) : std::nullopt;
    if (bytes && *bytes < limit.bytes) limit = {*bytes, file};
    if (!group.starts_with('/')) return;
  }
}

// The lines are "ID:CONTROLLERS:PATH", with no controllers in version 2 (cgroups(7)).
GroupLimit control_group_limit(const std::string& root) {
  GroupLimit limit;
  const Result<std::string> groups = io::read_small_file(root + "/proc/self/cgroup", 64 * kKiB);
  if (!groups) return limit;
  for (const std::string_view line : split(*groups, '\n')) {
    const std::vector<std::string_view> fields = split(line, ':');
    if (fields.size() < 3) continue;
    const std::string_view group = line.substr(fields[0].size() + fields[1].size() + 2);
    if (fields[1].empty()) lower_to_limits(root + "/sys/fs/cgroup", group, "memory.max", limit);
    if (fields[1] == "memory")
      lower_to_limits(root + "/sys/fs/cgroup/memory", group, "memory.limit_in_bytes", limit);
  }
  return limit;
}

uint64_t needed_for(uint64_t arena_bytes) { return arena_bytes + arena_bytes / 20 + 64 * kMiB; }

std::string need_of(uint64_t arena_bytes) {
  return fmt::format("a cache of {} needs up to {} of memory", format_size(arena_bytes),
                     format_size(needed_for(arena_bytes)));
}

}  // namespace

std::optional<Failure> check_machine_holds(uint64_t arena_bytes) {
  if (needed_for(arena_bytes) <= installed_bytes()) return std::nullopt;
  return Failure{
      fmt::format("{}, and this machine has {}", need_of(arena_bytes), format_size(installed_bytes()))};
}

std::optional<Failure> check_group_holds(uint64_t arena_bytes, const std::string& root) {
  const GroupLimit limit = control_group_limit(root);
  if (needed_for(arena_bytes) <= limit.bytes) return std::nullopt;
  return Failure{fmt::format("{}, and {} allows {}; choose less, or raise the service's or container's limit",
                             need_of(arena_bytes), limit.file, format_size(limit.bytes))};
}

// Twice the machine's memory, since a virtual machine can be given more. Under `ulimit -v`, addresses are too
// dear to set any aside.
uint64_t arena_ceiling() {
  rlimit addresses{};
  if (getrlimit(RLIMIT_AS, &addresses) != 0 || addresses.rlim_cur != RLIM_INFINITY) return 0;
  return round_up(2 * installed_bytes(), kGiB);
}

}  // namespace splaygate::io
