#include "base/mapping.h"

#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <string>
#include <system_error>

#include "base/check.h"

namespace splaygate {
namespace {

size_t page_bytes() { return static_cast<size_t>(sysconf(_SC_PAGESIZE)); }

std::system_error refusal(size_t size) {
  const int error = errno;
  return {error, std::generic_category(), "cannot reserve " + std::to_string(size >> 20) + " MiB of memory"};
}

}  // namespace

Mapping::Mapping(size_t size, size_t ceiling) : ceiling_(round_up(std::max(size, ceiling), page_bytes())) {
  void* memory = mmap(nullptr, ceiling_, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw refusal(size);
  madvise(memory, ceiling_, MADV_HUGEPAGE);
  // Cached disk contents have no place in a core dump.
  madvise(memory, ceiling_, MADV_DONTDUMP);
  data_ = static_cast<uint8_t*>(memory);
  try {
    extend(size);
  } catch (const std::system_error&) {
    munmap(data_, ceiling_);
    throw;
  }
}

Mapping::~Mapping() { munmap(data_, ceiling_); }

void Mapping::extend(size_t size) {
  if (size <= size_) return;
  size = round_up(size, page_bytes());
  SG_CHECK(size <= ceiling_);
  if (mprotect(data_ + size_, size - size_, PROT_READ | PROT_WRITE) != 0) throw refusal(size - size_);
  size_ = size;
}

void Mapping::discard(Extent range) {
  const Extent pages = Extent::between(round_up(range.offset, page_bytes()),
                                       round_down(std::min(range.end(), size_), page_bytes()));
  if (!pages.empty()) madvise(data_ + pages.offset, pages.length, MADV_DONTNEED);
}

}  // namespace splaygate
