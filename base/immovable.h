#pragma once

namespace splaygate {

// Base of objects that others point at.
class Immovable {
 public:
  Immovable() = default;
  Immovable(const Immovable&) = delete;
  Immovable& operator=(const Immovable&) = delete;

 protected:
  ~Immovable() = default;
};

}  // namespace splaygate
