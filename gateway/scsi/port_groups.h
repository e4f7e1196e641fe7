#pragma once

#include <optional>

#include "gateway/scsi/protocol.h"

namespace splaygate::scsi {

// Asymmetric access (SPC-4, 5.15) to a unit that two nodes export. Each node's ports are one group.
struct PortGroups {
  enum class State : uint8_t { kActive = 0x0, kStandby = 0x2, kTransitioning = 0xf };
  static constexpr uint16_t kPortsPerGroup = 256;

  bool operator==(const PortGroups&) const = default;
  // The relative port numbers of a group follow this one.
  static uint16_t port_before(uint16_t group) { return static_cast<uint16_t>((group - 1) * kPortsPerGroup); }
  // Why this node's ports take no reads or writes, if they do not.
  std::optional<Sense> refusal() const {
    if (state == State::kActive) return std::nullopt;
    return state == State::kTransitioning ? sense::kPortInTransition : sense::kPortOnStandby;
  }

  uint16_t group = 1;  // this node's: 1 or 2
  State state = State::kActive;
  State other_state = State::kStandby;
};

}  // namespace splaygate::scsi
