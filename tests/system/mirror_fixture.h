#pragma once

#include <filesystem>

#include "tests/system/chain_fixture.h"

namespace splaygate::test {

// An owner, east, and its mirror, west, each with a line to their home.
struct MirroredOffice {
  static constexpr const char* kUnmirrored = "home: dc, owner: east, mode: write-back, origin_timeout: 20s";

  static std::string mirrored() { return std::string(kUnmirrored) + ", mirror: west"; }

  explicit MirroredOffice(const std::string& volume_keys = mirrored(), bool west_exports = true,
                          const std::string& lease = "2s")
      : chain({.origin = tgt.lun().url(),
               .nodes = {{"dc"},
                         {.name = "east", .exports = true, .cache_keys = journal_of("east")},
                         {.name = "west",
                          .exports = west_exports,
                          .volume_keys = volume_keys,
                          .cache_keys = journal_of("west")}},
               .links = {{"east", "west"}, {"east", "dc", 4ms, 20}, {"west", "dc", 4ms, 20}},
               .volume_keys = volume_keys,
               .chain_keys = "lease: " + lease,
               .memory_bytes = 2 * kMiB}) {}

  std::string journal_of(const std::string& node) const {
    return fmt::format("journal: {{path: {}, size: 32MiB}}", scratch.path(node));
  }
  rig::Gateway& east() const { return chain["east"]; }
  rig::Gateway& west() const { return chain["west"]; }
  void set_line(rig::Relay::State state) { chain.set_links_of("dc", state); }
  void wipe(const std::string& node) const {
    chain[node].kill();
    std::filesystem::remove(scratch.path(node));
    std::filesystem::remove_all(chain[node].state_dir());
  }
  Data at_origin() const { return rig::read_range(tgt.file(), {0, tgt.options.bytes}); }

  rig::Scratch scratch;
  rig::Tgt tgt{{.bytes = 4 * kMiB}};
  TestChain chain;
};

}  // namespace splaygate::test
