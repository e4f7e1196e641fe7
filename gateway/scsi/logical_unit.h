#pragma once

#include <map>
#include <string>

#include "base/device.h"

namespace splaygate::scsi {

// A volume as a SCSI disk: the state that all initiators share, through whichever target they come.
class LogicalUnit : Immovable {
 public:
  LogicalUnit(std::string name, Device& device, bool read_only)
      : name_(std::move(name)), device_(device), read_only_(read_only) {}

  const std::string& name() const { return name_; }
  Device& device() const { return device_; }
  bool write_protected(const DiskInfo& disk) const { return read_only_ || disk.read_only; }

  Task<Status> change(uint64_t initiator, Change change);
  // A device reports lost writes once. Here each initiator that has written is told, by the next flush of its
  // own that `settles`.
  Task<Status> flush(uint64_t initiator, bool settles);

  // Every initiator gets a unit attention.
  void reset() { ++resets_; }
  uint64_t resets() const { return resets_; }

 private:
  std::string name_;
  Device& device_;
  bool read_only_;
  uint64_t resets_ = 0;
  std::map<uint64_t, bool> writers_;  // whether each has yet to be told of a loss
};

using LunMap = std::map<uint16_t, LogicalUnit*>;

inline constexpr uint16_t kMaxLun = 16383;

}  // namespace splaygate::scsi
