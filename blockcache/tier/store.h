#pragma once

#include <map>
#include "base/hash.h"
#include "blockcache/tier/compactor.h"
#include "blockcache/tier/directory.h"
#include "blockcache/tier/evictor.h"
#include "blockcache/tier/generation.h"
#include "blockcache/tier/reviser.h"

namespace splaygate::tier {

// The parts that all of a tier's disk caches share.
struct Store {
  Store(Scheduler& clock, LocalDevice& medium, StateFile& generation_file, uint64_t seed,
        std::function<void()> on_failure)
      : scheduler(clock),
        layout(medium.bytes()),
        drive(clock, medium, std::move(on_failure)),
        generation(clock, generation_file),
        reviser(clock, drive, generation, layout),
        index(layout.segments),
        directory(clock, drive, layout),
        writer(clock, drive, index, layout),
        reader(clock, drive, index, writer, layout),
        evictor(clock, drive, index, writer, reader, layout),
        compactor(clock, drive, index, writer, reader, layout),
        last_nonce(mix(seed)) {}

  // A number that neither this run nor another has drawn.
  uint64_t draw_nonce() { return mix(++last_nonce); }

  Scheduler& scheduler;
  const Layout layout;
  Drive drive;
  Generation generation;
  Reviser reviser;
  DiskIndex index;
  Directory directory;
  BlockWriter writer;
  BlockReader reader;
  Evictor evictor;
  Compactor compactor;
  std::map<uint32_t, uint64_t> reserved_bytes;  // of each pinned disk cache
  uint64_t last_nonce;
};

}  // namespace splaygate::tier
