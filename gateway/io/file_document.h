#pragma once

#include "base/document.h"
#include "base/log.h"
#include "gateway/io/side_thread.h"

namespace splaygate::io {

// False if there is no such file, or its folder is closed to this user, who then cannot have saved it either.
bool is_in_sight(const std::string& path);

// A file of up to 4 MiB, to be read only.
class StoredDocument : public Document {
 public:
  explicit StoredDocument(std::string path) : path_(std::move(path)) {}

  std::string location() const override { return path_; }
  std::optional<std::string> load() const override;
  Task<bool> save(std::string /*text*/) override { co_return false; }

 private:
  std::string path_;
};

// It is for this user only, and its folder is made with the first save. A failure is logged.
class FileDocument final : public StoredDocument {
 public:
  FileDocument(Loop& loop, Log& log, std::string path)
      : StoredDocument(std::move(path)), log_(log), thread_(loop) {}

  Task<bool> save(std::string text) override;

 private:
  Log& log_;
  SideThread thread_;
};

}  // namespace splaygate::io
