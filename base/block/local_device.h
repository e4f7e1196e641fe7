#pragma once

#include <string>

#include "base/block/device.h"
#include "base/result.h"

namespace splaygate {

// A local file or device that holds one of splaygate's own formats. Offsets, lengths and the addresses of
// buffers are multiples of kMediumBlockBytes. Operations may run concurrently, and end in any order.
//
// In a power cut, each 512-byte sector that was written since the last sync holds any one of the contents
// that it has had since then. After a failed write or sync, the same goes for what they were to cover.
inline constexpr uint64_t kMediumBlockBytes = 4096;

class LocalDevice : Immovable {
 public:
  virtual ~LocalDevice() = default;

  // For messages.
  virtual std::string location() const = 0;
  virtual uint64_t bytes() const = 0;
  // Why the next start would not find at location() what is written now, as in "was deleted". Empty if it
  // would. It never waits.
  virtual std::string_view displacement() { return {}; }

  // Has displacement() know of what only a look at its path shows.
  virtual Task<> locate() { co_return; }
  // If the file ends with this object, copies it to `path`, or beside that if it is taken. Returns where, or
  // nothing if there is no need. It blocks.
  virtual Result<std::string> rescue(const std::string& /*path*/) const { return std::string(); }
  // The memory that it is quickest to read into.
  virtual Buffer buffer_for_reading(size_t size) { return Buffer::aligned(size); }

  // Failures are kMediumError, kNoSpace or kFailed.
  virtual Task<Status> read(uint64_t offset, MutableBytes into) = 0;
  // With `durable`, this write is synced when it ends. Others need not be.
  virtual Task<Status> write(uint64_t offset, Bytes data, bool durable) = 0;
  // Makes durable every write that ended before the call.
  virtual Task<Status> sync() = 0;
};

}  // namespace splaygate
