#pragma once

#include <memory>

#include "tools/rig/files.h"
#include "tools/rig/lun.h"
#include "tools/rig/ports.h"
#include "tools/rig/process.h"

namespace splaygate::rig {

// A tgtd of our own, serving one sparse file as a thin LUN. The options take effect at start().
class Tgt : Immovable {
 public:
  struct Options {
    uint64_t bytes = 16 * kMiB;
    uint32_t sector_bytes = 512;
    std::string chap_user{};
    std::string chap_secret{};
    std::string lun_parameters{};  // as for tgtadm --params
    std::string target = "iqn.2026-12.test:origin";
    std::string image{};  // the LUN starts as a copy of this file, whatever `bytes` says
  };

  explicit Tgt(Options given);

  void start();
  void kill() { process_.reset(); }

  // Each changes the running target, which is number 1. Adding the LUN takes up its file's size.
  void admin(const std::string& arguments) const;
  void add_lun() const;
  void delete_lun() const;
  void set_key(const std::string& name, const std::string& value) const;
  void set_lun_parameters(const std::string& parameters) const;

  Lun lun() const { return {port_.number(), options.target, 1}; }
  const Process& process() const { return *process_; }
  const std::string& file() const { return file_; }

  Options options;

 private:
  Words command(const std::string& program, const std::string& arguments) const;

  Scratch scratch_;
  Port port_;
  std::string file_;
  std::unique_ptr<Process> process_;
};

}  // namespace splaygate::rig
