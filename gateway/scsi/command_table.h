#pragma once

#include <optional>
#include <string_view>
#include <variant>

#include "gateway/scsi/execution.h"

namespace splaygate::scsi {

enum class Direction : uint8_t { kNone, kIn, kOut };

// What must hold before a handler runs.
enum class Needs : uint8_t {
  kNothing,  // runs on an unmapped LUN too, and past a unit attention or a reservation
  kReadyDisk,
  kControl,  // a ready disk, by a LUN that is not read-only: the command can keep others from writing
  kWritableDisk,
};

// Which disks have a command.
enum class Offered : uint8_t { kAlways, kIfThin, kIfExclusive, kIfMirrored };

struct CommandRow {
  using Immediate = void (*)(const Execution&);
  using Waiting = Task<> (*)(const Execution&);

  Opcode opcode;
  std::optional<uint8_t> service_action;
  Direction direction;
  Needs needs;
  Access access;
  std::variant<Immediate, Waiting> handler;
  std::string_view usage;  // in hex: the bits that count in each byte between the opcode and the control byte
  Offered offered = Offered::kAlways;
};

// The row for the command, or the sense data that refuses it.
std::variant<const CommandRow*, Sense> find_command(const Execution& execution);

// The rows that its disk has.
std::vector<const CommandRow*> offered_commands(const Execution& execution);

}  // namespace splaygate::scsi
