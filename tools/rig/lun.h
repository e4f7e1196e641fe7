#pragma once

#include <cstdint>
#include <string>

namespace splaygate::rig {

// Where a LUN is, on 127.0.0.1.
struct Lun {
  std::string url() const {
    return "iscsi://127.0.0.1:" + std::to_string(port) + '/' + target + '/' + std::to_string(number);
  }
  Lun via(uint16_t other_port) const { return {other_port, target, number}; }

  uint16_t port = 0;
  std::string target;
  uint16_t number = 0;
};

}  // namespace splaygate::rig
