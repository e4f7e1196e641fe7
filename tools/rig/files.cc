#include "tools/rig/files.h"

#include <sys/stat.h>

#include <filesystem>
#include <fstream>
#include <sstream>

namespace splaygate::rig {

namespace fs = std::filesystem;

Scratch::Scratch(Place place) {
  std::error_code error;
  const fs::space_info memory = fs::space("/dev/shm", error);
  const char* chosen = secure_getenv("TMPDIR");
  const bool in_memory = place == Place::kInMemory && !error && memory.available > kGiB;
  folder_ = fs::path(in_memory ? "/dev/shm" : chosen != nullptr ? chosen : "/var/tmp") / "splaygate.XXXXXX";
  if (mkdtemp(folder_.data()) == nullptr) throw std::runtime_error("cannot make " + folder_);
}

Scratch::~Scratch() {
  std::error_code ignored;
  fs::remove_all(folder_, ignored);
}

std::string Scratch::text_file(const std::string& name, std::string_view text) const {
  std::ofstream(path(name), std::ios::binary) << text;
  return path(name);
}

std::string Scratch::sparse_file(const std::string& name, uint64_t bytes) const {
  fs::resize_file(text_file(name, ""), bytes);
  return path(name);
}

std::string read_text(const std::string& path) {
  const std::ifstream file(path, std::ios::binary);
  if (!file) throw std::runtime_error("cannot read " + path);
  std::ostringstream text;
  text << file.rdbuf();
  return text.str();
}

std::vector<uint8_t> read_range(const std::string& path, Extent range) {
  std::vector<uint8_t> data(range.length);
  std::ifstream file(path, std::ios::binary);
  file.seekg(static_cast<std::streamoff>(range.offset));
  if (!file.read(reinterpret_cast<char*>(data.data()), std::ssize(data)))
    throw std::runtime_error("cannot read " + path);
  return data;
}

uint64_t allocated_bytes(const std::string& path) {
  struct stat file {};
  if (stat(path.c_str(), &file) != 0) throw std::runtime_error("cannot look at " + path);
  return static_cast<uint64_t>(file.st_blocks) * 512;
}

void write_range(const std::string& path, uint64_t offset, Bytes data) {
  std::fstream file(path, std::ios::binary | std::ios::in | std::ios::out);
  file.seekp(static_cast<std::streamoff>(offset));
  if (!(file << text_of(data) << std::flush)) throw std::runtime_error("cannot write " + path);
}

}  // namespace splaygate::rig
