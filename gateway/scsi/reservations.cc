#include "gateway/scsi/reservations.h"

#include <algorithm>

namespace splaygate::scsi {
namespace {

using Action = ReservationRequest::Action;
using Registration = Reservations::Registration;

class Transition {
 public:
  Transition(Reservations& state, const ReservationRequest& request) : state_(state), request_(request) {}

  ReservationOutcome run() && {
    const Registration* own = state_.find(request_.sender);
    const bool key_matches = request_.key == (own != nullptr ? own->key : 0);
    const Action action = request_.action;
    if (action == Action::kRegisterAndIgnore || (action == Action::kRegister && key_matches)) {
      change_registration();
    } else if (own == nullptr || !key_matches) {
      outcome_.conflict = true;
    } else if (action == Action::kReserve) {
      reserve();
    } else if (action == Action::kRelease) {
      release();
    } else if (action == Action::kClear) {
      clear();
    } else if (action == Action::kRegisterAndMove) {
      move();
    } else {
      preempt();
    }
    if (!outcome_.conflict && !outcome_.refusal && action != Action::kReserve && action != Action::kRelease)
      ++state_.generation;
    return std::move(outcome_);
  }

 private:
  void change_registration() {
    if (request_.action_key != 0) {
      if (!enrol(request_.sender)) return;
    } else if (state_.find(request_.sender) != nullptr) {
      unregister_sender();
    } else {
      return;
    }
    state_.persistence_asked = request_.persist;
  }

  void reserve() {
    if (!request_.type) return refuse(sense::kInvalidField);
    if (!state_.type) return grant_to(request_.sender, *request_.type);
    outcome_.conflict = !state_.holds(request_.sender) || state_.type != request_.type;
  }

  void release() {
    if (!state_.holds(request_.sender)) return;
    if (state_.type != request_.type) return refuse(sense::kInvalidRelease);
    end_reservation();
  }

  void clear() {
    tell_others(sense::kReservationsPreempted);
    state_.registrations.clear();
    state_.type.reset();
  }

  void preempt() {
    const Registration* holder = state_.sole_holder();
    const uint64_t victim = request_.action_key;
    const bool takes_over = state_.held_by_all() ? victim == 0 : holder != nullptr && holder->key == victim;
    if (takes_over && !request_.type) return refuse(sense::kInvalidField);
    if (!takes_over && victim == 0) return refuse(sense::kInvalidParameter);

    const size_t removed = std::erase_if(state_.registrations, [&](const Registration& other) {
      const bool own = other.ports == request_.sender;
      if ((victim != 0 && other.key != victim) || (own && takes_over)) return false;
      if (!own) {
        outcome_.preempted.push_back(other.ports);
        outcome_.notices.push_back({other.ports, sense::kRegistrationsPreempted});
      }
      return true;
    });
    if (takes_over) {
      if (state_.type != request_.type) tell_others(sense::kReservationsReleased);
      return grant_to(request_.sender, *request_.type);
    }
    outcome_.conflict = removed == 0;
    if (state_.registrations.empty()) state_.type.reset();
  }

  void move() {
    outcome_.conflict = !state_.holds(request_.sender) || state_.held_by_all();
    if (outcome_.conflict) return;
    if (request_.action_key == 0 || request_.destination.initiator == request_.sender.initiator)
      return refuse(sense::kInvalidParameter);
    if (!enrol(request_.destination)) return;
    grant_to(request_.destination, *state_.type);
    if (request_.unregister) unregister_sender();
    state_.persistence_asked = request_.persist;
  }

  bool enrol(const Ports& ports) {
    for (Registration& registration : state_.registrations) {
      if (registration.ports != ports) continue;
      registration.key = request_.action_key;
      return true;
    }
    if (state_.registrations.size() >= Reservations::kMaxRegistrations) {
      refuse(sense::kTooManyRegistrations);
      return false;
    }
    state_.registrations.push_back({ports, request_.action_key});
    return true;
  }

  void unregister_sender() {
    if (state_.find(request_.sender)->holder || state_.registrations.size() == 1) end_reservation();
    std::erase_if(state_.registrations,
                  [&](const Registration& own) { return own.ports == request_.sender; });
  }

  void grant_to(const Ports& ports, ReservationType type) {
    state_.type = type;
    for (Registration& registration : state_.registrations)
      registration.holder = registration.ports == ports && !state_.held_by_all();
  }

  void end_reservation() {
    if (state_.open_to_registrants()) tell_others(sense::kReservationsReleased);
    state_.type.reset();
    for (Registration& registration : state_.registrations) registration.holder = false;
  }

  void tell_others(Sense attention) {
    for (const Registration& other : state_.registrations) {
      if (other.ports != request_.sender) outcome_.notices.push_back({other.ports, attention});
    }
  }

  void refuse(Sense sense) { outcome_.refusal = sense; }

  Reservations& state_;
  const ReservationRequest& request_;
  ReservationOutcome outcome_;
};

}  // namespace

std::optional<ReservationType> reservation_type(uint64_t code) {
  if (code != 1 && code != 3 && (code < 5 || code > 8)) return std::nullopt;
  return static_cast<ReservationType>(code);
}

const Registration* Reservations::find(const Ports& ports) const {
  const auto found = std::ranges::find(registrations, ports, &Registration::ports);
  return found != registrations.end() ? &*found : nullptr;
}

const Registration* Reservations::sole_holder() const {
  const auto found = std::ranges::find_if(registrations, &Registration::holder);
  return found != registrations.end() ? &*found : nullptr;
}

bool Reservations::holds(const Ports& ports) const {
  const Registration* own = find(ports);
  return own != nullptr && (own->holder || held_by_all());
}

Access Reservations::access_for(const Ports& ports) const {
  if (!type) return Access::kWrite;
  const Registration* own = find(ports);
  if (own != nullptr && (own->holder || open_to_registrants())) return Access::kWrite;
  const bool readable = type == ReservationType::kWriteExclusive ||
                        type == ReservationType::kWriteExclusiveRegistrantsOnly ||
                        type == ReservationType::kWriteExclusiveAllRegistrants;
  return readable ? Access::kRead : Access::kStatus;
}

bool Reservations::is_valid() const {
  size_t holders = 0;
  for (const Registration& registration : registrations) {
    if (registration.key == 0 || find(registration.ports) != &registration) return false;
    holders += registration.holder ? 1 : 0;
  }
  return holders == (type && !held_by_all() ? 1U : 0U) && (!type || !registrations.empty());
}

ReservationOutcome apply_request(Reservations& state, const ReservationRequest& request) {
  return Transition(state, request).run();
}

}  // namespace splaygate::scsi
