#pragma once

#include <string>
#include <utility>
#include <variant>

namespace splaygate {

// Why something did not work, in words for an operator.
struct Failure {
  std::string reason;
};

// A value, or the reason why there is none.
template <class T>
class [[nodiscard]] Result {
 public:
  Result(T value) : state_(std::move(value)) {}            // NOLINT(google-explicit-constructor)
  Result(Failure failure) : state_(std::move(failure)) {}  // NOLINT(google-explicit-constructor)

  explicit operator bool() const { return state_.index() == 0; }
  T& operator*() { return std::get<0>(state_); }
  const T& operator*() const { return std::get<0>(state_); }
  T* operator->() { return &**this; }
  const T* operator->() const { return &**this; }
  const Failure& failure() const { return std::get<1>(state_); }
  const std::string& reason() const { return failure().reason; }

 private:
  std::variant<T, Failure> state_;
};

}  // namespace splaygate
