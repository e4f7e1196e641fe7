#include "base/gate.h"

namespace splaygate {

Gate::~Gate() {
  while (!running_.empty())
    std::coroutine_handle<Runner::promise_type>::from_promise(running_.back()).destroy();
}

void Gate::spawn(Task<> task) { run(*this, std::move(task)); }

Gate::Runner Gate::run(Gate& /*gate*/, Task<> task) { co_await task; }

Task<> Gate::drained() {
  while (!empty()) co_await drained_.wait();
}

}  // namespace splaygate
