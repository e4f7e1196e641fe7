#pragma once

#include <functional>
#include <memory>
#include <string>

#include "base/block/device.h"
#include "base/log.h"
#include "blockcache/prefetch/layout.h"
#include "gateway/io/loop.h"
#include "gateway/layout/limits.h"

namespace splaygate::layout {

// The path of splaylayout: beside this process's executable if it is there, and otherwise in libexec.
std::string find_program();

struct HelperPool;

// Runs the layout helper, in one process for each volume that needs it. One for each daemon.
class Helpers : Immovable {
 public:
  Helpers(io::Loop& loop, Log& log, std::string program = find_program(), Limits limits = {});

  // `source` yields the device to read, or null while there is none. It is asked before each read, and a
  // device must outlive the reads that it was given. Starts no process yet.
  std::unique_ptr<blockcache::Layout> open(std::string volume, std::function<Device*()> source);

 private:
  std::shared_ptr<HelperPool> pool_;
};

}  // namespace splaygate::layout
