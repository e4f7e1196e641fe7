#pragma once

#include <optional>
#include <vector>

#include "gateway/scsi/client.h"
#include "gateway/scsi/protocol.h"

// Persistent reservations (SPC-4, 5.12) as a value and its transitions, with no I/O.
namespace splaygate::scsi {

enum class ReservationType : uint8_t {
  kWriteExclusive = 1,
  kExclusiveAccess = 3,
  kWriteExclusiveRegistrantsOnly = 5,
  kExclusiveAccessRegistrantsOnly = 6,
  kWriteExclusiveAllRegistrants = 7,
  kExclusiveAccessAllRegistrants = 8,
};

std::optional<ReservationType> reservation_type(uint64_t code);

// What a command does, as far as reservations care. Each is more than those before it.
enum class Access : uint8_t {
  kNone,
  kStatus,  // only RESERVE keeps it out
  kRead,
  kWrite,
};

struct Reservations {
  static constexpr size_t kMaxRegistrations = 1024;

  struct Registration {
    friend bool operator==(const Registration&, const Registration&) = default;
    Ports ports;
    uint64_t key = 0;
    bool holder = false;  // not set where all registrants are
  };

  friend bool operator==(const Reservations&, const Reservations&) = default;

  const Registration* find(const Ports& ports) const;
  const Registration* sole_holder() const;
  bool held_by_all() const { return type >= ReservationType::kWriteExclusiveAllRegistrants; }
  bool open_to_registrants() const { return type >= ReservationType::kWriteExclusiveRegistrantsOnly; }
  bool holds(const Ports& ports) const;
  // The most that `ports` may do.
  Access access_for(const Ports& ports) const;
  bool is_valid() const;

  uint32_t generation = 0;
  std::vector<Registration> registrations;
  std::optional<ReservationType> type;
  bool persistence_asked = false;  // the last APTPL bit. They are kept in any case
};

// One PERSISTENT RESERVE OUT command.
struct ReservationRequest {
  enum class Action : uint8_t {
    kRegister,
    kReserve,
    kRelease,
    kClear,
    kPreempt,
    kPreemptAndAbort,
    kRegisterAndIgnore,
    kRegisterAndMove,
  };

  Action action{};
  Ports sender;
  uint64_t key = 0;
  uint64_t action_key = 0;
  std::optional<ReservationType> type{};  // empty if the type or scope is not valid
  bool persist = false;
  Ports destination{};  // of a move
  bool unregister = false;
};

struct ReservationOutcome {
  struct Notice {
    Ports to;
    Sense attention;
  };

  bool conflict = false;
  std::optional<Sense> refusal{};
  std::vector<Notice> notices{};
  std::vector<Ports> preempted{};
};

// After a conflict or a refusal, `state` is as it was.
ReservationOutcome apply_request(Reservations& state, const ReservationRequest& request);

}  // namespace splaygate::scsi
