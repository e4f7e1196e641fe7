#pragma once

#include <initializer_list>

#include "gateway/io/fd.h"
#include "gateway/io/loop.h"

namespace splaygate::io {

// Takes process signals through the loop. Make it before any thread, so that all threads block them.
class Signals : Immovable {
 public:
  Signals(std::initializer_list<int> signals);

  Task<int> next(Loop& loop);

 private:
  Fd fd_;
};

}  // namespace splaygate::io
