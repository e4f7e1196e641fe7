#pragma once

#include <optional>
#include <variant>

#include "base/task.h"
#include "gateway/scsi/execution.h"

namespace splaygate::scsi {

enum class Direction : uint8_t { kNone, kIn, kOut };

// What must hold before a handler runs. Each includes those before it.
enum class Needs : uint8_t {
  kNothing,  // runs on an unmapped LUN too, and past a unit attention
  kReadyDisk,
  kWritableDisk,
};

struct CommandRow {
  using Immediate = void (*)(const Execution&);
  using Waiting = Task<> (*)(const Execution&);

  Opcode opcode;
  std::optional<uint8_t> service_action;
  Direction direction;
  Needs needs;
  std::variant<Immediate, Waiting> handler;
};

// The row for a CDB, or the sense data that refuses it.
std::variant<const CommandRow*, Sense> find_command(const Cdb& cdb);

}  // namespace splaygate::scsi
