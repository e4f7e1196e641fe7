#pragma once

#include "base/log.h"
#include "base/state_file.h"
#include "gateway/io/side_thread.h"

namespace splaygate::io {

// False if there is no such file, or its folder is closed to this user, who then cannot have saved it either.
bool is_in_sight(const std::string& path);

// A file of up to 4 MiB, to be read only.
class ReadOnlyStateFile : public StateFile {
 public:
  explicit ReadOnlyStateFile(std::string path) : path_(std::move(path)) {}

  std::string location() const override { return path_; }
  std::optional<std::string> load() const override;
  Task<bool> save(std::string /*text*/) override { co_return false; }

 private:
  std::string path_;
};

// It is for this user only, and its folder is made with the first save. A failure is logged.
class LocalStateFile final : public ReadOnlyStateFile {
 public:
  LocalStateFile(Loop& loop, Log& log, std::string path)
      : ReadOnlyStateFile(std::move(path)), log_(log), thread_(loop) {}

  Task<bool> save(std::string text) override;
  Task<bool> erase() override;

 private:
  // `change` blocks, and returns an errno or 0.
  Task<bool> apply(std::function<int()> change);

  Log& log_;
  SideThread thread_;
};

}  // namespace splaygate::io
