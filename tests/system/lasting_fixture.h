#pragma once

#include "base/record.h"
#include "tests/support/random.h"
#include "tests/system/chain_fixture.h"
#include "tests/system/fixture.h"
#include "tools/rig/tgt.h"

namespace splaygate::test {

// A branch with a disk tier and a journal, and far less memory than its volume has random data.
struct OfficeWithATier {
  static constexpr uint64_t kDataBytes = 16 * kMiB;

  explicit OfficeWithATier(const std::string& volume_keys, uint64_t disk_bytes = kDataBytes,
                           const std::function<void(rig::Chain::Options&)>& amend = nullptr)
      : tgt({.bytes = disk_bytes}), chain(options(volume_keys, amend)) {}

  rig::Chain::Options options(const std::string& volume_keys,
                              const std::function<void(rig::Chain::Options&)>& amend) const {
    rig::write_range(tgt.file(), 0, Random(1).bytes(kDataBytes));
    rig::Chain::Options made{
        .origin = tgt.lun().url(),
        .nodes = {{"dc"}, {.name = "branch", .exports = true, .cache_keys = cache_keys()}},
        .links = {{"branch", "dc", 4ms}},
        .volume_keys = "home: dc, " + volume_keys,
        .memory_bytes = 2 * kMiB};
    if (amend) amend(made);
    return made;
  }
  std::string cache_keys() const {
    return fmt::format("disk: {{path: {}, size: 32MiB}}, journal: {{path: {}, size: 16MiB}}",
                       scratch.path("tier"), scratch.path("journal"));
  }

  rig::Gateway& branch() const { return chain["branch"]; }
  uint64_t carried() const { return chain.modem("branch", "dc").carried().total(); }
  Data at_origin() const { return rig::read_range(tgt.file(), {0, tgt.options.bytes}); }

  rig::Scratch scratch;
  rig::Tgt tgt;
  TestChain chain;
};

inline Data read_whole(const rig::Lun& lun, uint64_t bytes) {
  Initiator initiator(lun);
  Data data;
  for (uint64_t at = 0; at < bytes; at += kMiB) append(data, initiator.read({at, kMiB}));
  return data;
}

inline uint64_t local_bytes(const rig::Gateway& gateway) {
  return std::stoull(gateway.query("status", "/volumes/0/local_bytes"));
}

inline bool becomes_whole(const rig::Gateway& gateway) {
  return rig::eventually([&] {
    return gateway.query("status", "/volumes/0/local_percent") == "100.0" &&
           gateway.query("status", "/jobs") == "[]";
  });
}

}  // namespace splaygate::test
