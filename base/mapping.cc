#include "base/mapping.h"

#include <sys/mman.h>

#include <cerrno>
#include <string>
#include <system_error>

namespace splaygate {

Mapping::Mapping(size_t size) : size_(size) {
  void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) {
    throw std::system_error(errno, std::generic_category(),
                            "cannot reserve " + std::to_string(size >> 20) + " MiB of memory");
  }
  madvise(memory, size, MADV_HUGEPAGE);
  // Cached disk contents have no place in a core dump.
  madvise(memory, size, MADV_DONTDUMP);
  data_ = static_cast<uint8_t*>(memory);
}

Mapping::~Mapping() { munmap(data_, size_); }

}  // namespace splaygate
