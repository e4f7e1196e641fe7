#pragma once

#include "base/document.h"
#include "base/log.h"
#include "gateway/io/side_thread.h"

namespace splaygate::io {

// A file of up to 4 MiB, for this user only. Its folder is made with the first save. A failure is logged.
class FileDocument final : public Document {
 public:
  FileDocument(Loop& loop, Log& log, std::string path) : log_(log), path_(std::move(path)), thread_(loop) {}

  std::string location() const override { return path_; }
  std::optional<std::string> load() const override;
  Task<bool> save(std::string text) override;

 private:
  Log& log_;
  std::string path_;
  SideThread thread_;
};

}  // namespace splaygate::io
