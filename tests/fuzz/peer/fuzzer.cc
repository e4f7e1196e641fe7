// Greetings and messages. Those that decode go on to a real node: a home, or the child of one.
//
// An input is a byte that chooses the node and its link's features, and then for each message the
// milliseconds before it, and its bytes.
#include "chain/node/node.h"
#include "chain/protocol/wire.h"
#include "gateway/peer/greeting.h"
#include "tests/chain/simulated_layout.h"
#include "tests/fuzz/input.h"
#include "tests/fuzz/strict_disk.h"
#include "tests/support/simulated_time.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

// The world outside one node.
struct Outside final : chain::Host, chain::Connection {
  explicit Outside(Scheduler& its_scheduler) : scheduler(its_scheduler) {}

  Task<std::string> dial(chain::Name /*peer*/) override { co_return "it does not answer"; }
  Task<bool> save(chain::State /*state*/) override { co_return true; }
  void write(chain::Lane /*lane*/, const SliceList& frame, Grant /*memory*/) override {
    SG_CHECK(size_of(frame) <= chain::kMaxFrameBytes);
  }
  Time last_heard(chain::Lane /*lane*/) const override { return scheduler.now(); }
  void close() override {}

  Scheduler& scheduler;
};

void receive_messages(Input input) {
  const uint8_t choice = input.byte();
  const bool is_home = choice % 2 == 0;
  const chain::Features features = choice / 2 % 2 == 0 ? chain::kAllFeatures : chain::features_of_version(3);
  Scheduler scheduler;
  scheduler.advance(Time(1s));
  KeptLog log;
  blockcache::Cache cache(blockcache::Cache::kMinArenaBytes, blockcache::kDefaultPolicy);
  blockcache::PrefetchQueue prefetches(scheduler);
  Outside outside(scheduler);
  StrictDisk disk(scheduler);
  Random random(1);
  SimulatedLayout layout(scheduler, random_hints(random));
  chain::Node::Setup setup{
      {.node = "a", .topology = {{{"a", ""}, {"b", ""}}, {{"a", "b", 1}}}, .lease = 400ms}, {2, 1}, {}};
  if (is_home) setup.stored.volumes["v"].roles = {.home = "a", .generation = 1};
  chain::Node node(scheduler, log, cache, prefetches, outside, std::move(setup));
  const chain::OpenOrigin origin{.device = disk.device, .layout = &layout};
  node.volumes().add_volume(
      {.name = "v", .home = is_home ? "a" : "b", .exported = true, .change_log_entries = 8},
      is_home ? &origin : nullptr);
  Gate starting(scheduler);
  starting.spawn(node.start());
  run_clock(scheduler, scheduler.now() + (is_home ? 500ms : 0ms));
  const chain::ChannelPtr channel = *node.attach({"b", 1, !is_home, features}, outside);
  Gate receiving(scheduler);

  while (!input.empty()) {
    run_clock(scheduler, scheduler.now() + input.byte() * 1ms);
    const Slice bytes = Slice::copy_of(input.run());
    if (const Result<peer::Greeting> greeting = peer::Greeting::decode(bytes.bytes()))
      SG_CHECK(peer::Greeting::decode(flatten(greeting->encode()).bytes())->from == greeting->from);
    Result<chain::Envelope> envelope = chain::decode(bytes, features);
    if (!envelope) continue;
    SG_CHECK(static_cast<bool>(chain::decode(flatten(chain::encode(*envelope)), features)));
    if (receiving.empty()) receiving.spawn(channel->receive(chain::Lane::kDemand, bytes));
  }
  run_clock(scheduler, scheduler.now() + 100ms);
}

}  // namespace
}  // namespace splaygate::test

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {  // NOLINT(*-identifier-naming)
  splaygate::test::receive_messages({data, size});
  return 0;
}
