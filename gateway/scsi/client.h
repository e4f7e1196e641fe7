#pragma once

#include <functional>
#include <map>
#include <string>

namespace splaygate::scsi {

class LogicalUnit;

// The names of an I_T nexus, which outlast its sessions.
struct Ports {
  friend bool operator==(const Ports&, const Ports&) = default;

  std::string initiator;  // "NAME,i,0xISID", in lower case
  std::string target;
};

// Who is at the other end of a Nexus, as its transport knows it.
struct Client {
  Ports ports;
  uint64_t initiator = 0;  // the same for all of one machine's sessions
  // Aborts its commands for a unit, on another's behalf.
  std::function<void(const LogicalUnit&)> abort_commands{};
};

struct LunMapping {
  LogicalUnit* unit = nullptr;
  bool read_only = false;
};
using LunMap = std::map<uint16_t, LunMapping>;
inline constexpr uint16_t kMaxLun = 16383;

}  // namespace splaygate::scsi
