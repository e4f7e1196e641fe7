#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace splaygate::bench::link {

using Data = std::vector<uint8_t>;

// It does not compress, and has nothing in common with that of another seed. `bytes` is a multiple of 8.
Data random_data(uint64_t bytes, uint64_t seed);
// Source files, end to end. They come round again if need be, but marked so that no 4 KiB are the same.
Data source_data(uint64_t bytes);
// Makes an ext4 image of 64 MiB at `path`, with 24 MiB of source files.
void make_source_image(const std::string& path);

}  // namespace splaygate::bench::link
