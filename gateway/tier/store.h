#pragma once

#include "base/hash.h"
#include "gateway/tier/directory.h"
#include "gateway/tier/evictor.h"
#include "gateway/tier/generation.h"
#include "gateway/tier/reviser.h"

namespace splaygate::tier {

// The parts that all of a tier's disk caches share.
struct Store {
  Store(Scheduler& clock, Medium& medium, Document& document, uint64_t seed, std::function<void()> on_failure)
      : scheduler(clock),
        layout(medium.bytes()),
        drive(clock, medium, std::move(on_failure)),
        generation(clock, document),
        reviser(clock, drive, generation, layout),
        index(layout.segments),
        directory(clock, drive, layout),
        writer(clock, drive, index, layout),
        reader(clock, drive, index, writer, layout),
        evictor(clock, drive, index, writer, reader, layout),
        last_nonce(mix(seed)) {}

  // A number that neither this run nor another has drawn.
  uint64_t draw_nonce() { return mix(++last_nonce); }

  Scheduler& scheduler;
  const Layout layout;
  Drive drive;
  Generation generation;
  Reviser reviser;
  Index index;
  Directory directory;
  Writer writer;
  Reader reader;
  Evictor evictor;
  uint64_t last_nonce;
};

}  // namespace splaygate::tier
