#include "gateway/peer/member.h"

#include <openssl/rand.h>

namespace splaygate::peer {
namespace {

chain::Incarnation new_incarnation() {
  chain::Incarnation incarnation;
  while (incarnation.id == 0) {
    if (RAND_bytes(reinterpret_cast<unsigned char*>(&incarnation.id), sizeof incarnation.id) != 1) {
      throw std::runtime_error("the system gives no random numbers");
    }
  }
  const auto calendar = std::chrono::system_clock::now().time_since_epoch();
  incarnation.calendar_ms =
      static_cast<uint64_t>(std::chrono::floor<std::chrono::milliseconds>(calendar).count());
  return incarnation;
}

}  // namespace

Member::Member(io::Loop& loop, Log& log, const config::Settings& settings, volume::Memory& memory,
               ShelfFinder shelf_for)
    : shelf_for_(std::move(shelf_for)),
      incarnation_(new_incarnation()),
      state_(loop, log, settings.state_dir, settings.node),
      network_(loop, log,
               {settings.node, incarnation_.id, settings.chain->addresses, settings.chain->listen,
                settings.chain->secret}),
      node_(loop.scheduler(), log, memory.cache, memory.queue, *this,
            {settings.chain->options, incarnation_, state_.load()}) {}

// Nothing reaches the node before it has stored its promises: its first dial takes a turn of the loop.
Task<> Member::start() {
  co_await node_.start();
  network_.start(node_);
}

Task<> Member::stop() {
  network_.stop_connecting();
  co_await node_.stop();
  co_await network_.drained();
}

}  // namespace splaygate::peer
