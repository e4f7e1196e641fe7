#include "tools/benchmarks/link/data.h"

#include <cstring>
#include <filesystem>

#include "base/hash.h"
#include "tools/rig/files.h"
#include "tools/rig/process.h"

namespace splaygate::bench::link {
namespace {

namespace fs = std::filesystem;

// From the folders that the build needs, so that the sample is much the same on any machine.
std::vector<fs::path> source_files() {
  constexpr uint64_t kSampleBytes = 24 * kMiB;
  std::vector<fs::path> sample;
  uint64_t bytes = 0;
  for (const char* folder : {"/usr/include/linux", "/usr/include/c++", "/usr/include/boost"}) {
    std::vector<fs::path> files;
    for (const fs::directory_entry& entry : fs::recursive_directory_iterator(folder)) {
      if (entry.is_regular_file()) files.push_back(entry.path());
    }
    std::sort(files.begin(), files.end());
    for (const fs::path& file : files) {
      if (bytes >= kSampleBytes) return sample;
      bytes += fs::file_size(file);
      sample.push_back(file);
    }
  }
  return sample;
}

}  // namespace

Data random_data(uint64_t bytes, uint64_t seed) {
  Data data(bytes);
  uint64_t state = mix(seed);
  for (size_t at = 0; at < bytes; at += sizeof state) {
    const uint64_t word = mix(++state);
    std::memcpy(&data[at], &word, sizeof word);
  }
  return data;
}

Data source_data(uint64_t bytes) {
  std::string text;
  for (const fs::path& file : source_files()) text += rig::read_text(file);
  Data data;
  while (data.size() < bytes) data.insert(data.end(), text.begin(), text.end());
  for (uint64_t at = round_up(text.size(), 4 * kKiB); at + sizeof at <= data.size(); at += 4 * kKiB)
    std::memcpy(&data[at], &at, sizeof at);
  data.resize(bytes);
  return data;
}

void make_source_image(const std::string& path) {
  const rig::Scratch tree;
  for (const fs::path& file : source_files()) {
    const fs::path copy = tree.path(file.relative_path());
    fs::create_directories(copy.parent_path());
    fs::copy_file(file, copy);
  }
  rig::run_checked({"/sbin/mke2fs", "-q", "-t", "ext4", "-b", "4096", "-d", tree.path("usr"), path, "64M"});
}

}  // namespace splaygate::bench::link
