#pragma once

#include "tools/rig/files.h"
#include "tools/rig/lun.h"
#include "tools/rig/ports.h"
#include "tools/rig/process.h"

namespace splaygate::bench {

// An istgt of our own, serving the start of a file.
class Istgt : Immovable {
 public:
  Istgt(const std::string& file, uint64_t bytes);

  rig::Lun lun() const { return {port_.number(), "iqn.2026-12.test:istgt", 0}; }
  rig::Process& process() { return process_; }

 private:
  std::string configure(const std::string& file, uint64_t bytes) const;

  rig::Scratch scratch_;
  rig::Port port_;
  rig::Port control_port_;
  rig::Process process_;
};

}  // namespace splaygate::bench
