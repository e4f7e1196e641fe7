#pragma once

#include "base/immovable.h"
#include "base/task.h"
#include "base/time.h"
#include "blockcache/prefetch/prediction.h"

namespace splaygate::blockcache {

// Where a volume's predictions go, to wait in the node's queue. It drops what lies outside the disk.
class PrefetchSink {
 public:
  virtual void submit(Prefetch prefetch) = 0;
  // Drops what rests on the guess, as far as that is still queued.
  virtual void cancel(Guess guess) = 0;

 protected:
  ~PrefetchSink() = default;
};

// A producer of prefetches for one volume. It is shown every read, and answers through its sink: at once, or
// at any later time. No read waits for it, and a wrong answer costs traffic, never data.
class Predictor : Immovable {
 public:
  virtual ~Predictor() = default;

  // A hint that reads at these offsets are about to come.
  virtual void anticipate(std::span<const uint64_t> /*offsets*/) {}
  // It runs within a hit, so it must not allocate. Returns whether the read is known to belong to a long
  // scan.
  virtual bool observe(const ObservedRead& read) = 0;
};

// Prediction from the volume's file systems, which its home makes. It fetches for itself, within the ledger's
// allowance for PredictorKind::kLayout.
class LayoutPredictor {
 public:
  // It is shown every read, a miss before that is sent. It must not allocate.
  virtual void observe(const ObservedRead& read, uint8_t priority) = 0;
  // Whether the home's hints serve this part of the disk.
  virtual bool covers(Extent range) const = 0;
  // A read that has had to wait calls this before it ends, so that the next one finds its hints. It is brief.
  virtual Task<> await_hints(Time read_began) = 0;

 protected:
  ~LayoutPredictor() = default;
};

}  // namespace splaygate::blockcache
