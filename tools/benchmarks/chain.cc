#include "tools/rig/chain.h"

#include <fmt/core.h>
#include <poll.h>
#include <sched.h>
#include <sys/socket.h>

#include "base/table.h"
#include "base/text.h"
#include "tools/benchmarks/benchmarks.h"
#include "tools/rig/tgt.h"

namespace splaygate::bench {
namespace {

// What a relay really takes. Both ends spin, so that no wake-up of theirs counts as the link's.
Duration measured_round_trip(Duration nominal) {
  const rig::Port port;
  const io::Fd listener = rig::listen_on(port.number());
  const rig::Relay relay(port.number(), nominal);
  const io::Fd near = rig::connect_to(relay.port());
  pollfd connected{listener.get(), POLLIN, 0};
  if (poll(&connected, 1, 5000) != 1) throw std::runtime_error("the relay does not connect");
  const io::Fd far(accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC));
  const auto pass = [](const io::Fd& from, const io::Fd& to) {
    char byte = 0;
    send(from.get(), &byte, 1, MSG_NOSIGNAL);
    while (recv(to.get(), &byte, 1, MSG_DONTWAIT) < 0) sched_yield();
  };
  std::vector<Duration> trips(50);
  for (Duration& trip : trips) {
    const Time start = rig::now();
    pass(near, far);
    pass(far, near);
    trip = rig::now() - start;
  }
  return rig::summarise(trips, nominal).median;
}

}  // namespace

void chain(unsigned rounds) {
  using namespace std::chrono_literals;
  constexpr Extent kCached{0, 64 * kMiB};
  constexpr uint64_t kMemoryBytes = 128 * kMiB;
  constexpr Duration kNear = 4ms;
  constexpr Duration kFar = 16ms;
  const rig::Tgt tgt({.bytes = 64 * kGiB});
  const rig::Chain nodes({.origin = tgt.lun().url(),
                          .nodes = {{"dc"}, {"region"}, {"branch", true}},
                          .links = {{"branch", "region", kNear}, {"region", "dc", kFar}},
                          .chain_keys = "lease: 5s",
                          .memory_bytes = kMemoryBytes});
  nodes.await_health();
  const rig::Lun chained = nodes["branch"].lun();
  const rig::Gateway alone(rig::Gateway::one_volume(tgt.lun().url(), kMemoryBytes));
  for (const rig::Lun& lun : {chained, alone.lun()})
    rig::measure_reads(lun, rig::sequential(kCached, kMiB), 4);
  const rig::Relay far(tgt.lun().port, kFar);
  const rig::Relay near(far.port(), kNear);

  Table table = side_by_side("chain", "other");
  const Extent cold = Extent::between(kCached.end(), tgt.options.bytes);
  const Comparison misses =
      compare_random_reads(rounds, chained, tgt.lun().via(near.port()), cold, 4 * kKiB, 1);
  add_row(table, "miss, depth 1, against tgt over the same links", misses);
  for (const unsigned depth : {1U, 32U}) {
    add_row(table, fmt::format("hit, depth {}, against no chain", depth),
            compare_random_reads(rounds, chained, alone.lun(), kCached, 4 * kKiB, depth));
  }
  fmt::print("Random 4 KiB reads through three nodes, with TLS and links of {} and {}\n{}",
             format_duration(kNear), format_duration(kFar), table.text());
  fmt::print("A miss takes {:.2f} ms, and the links' round trips measure {:.2f} ms together\n",
             1000 * seconds_of(misses.first.median),
             1000 * seconds_of(measured_round_trip(kNear) + measured_round_trip(kFar)));
}

}  // namespace splaygate::bench
