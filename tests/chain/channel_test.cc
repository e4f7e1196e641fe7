// Two channels back to back, and one that is fed by hand.

#include "chain/transport/channel.h"

#include "base/record.h"
#include "chain/protocol/wire.h"
#include "chain/transport/compression.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"
#include "tests/support/seeds.h"
#include "tests/support/simulated_time.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;
using chain::Chunk;
using chain::Lane;
using RunKind = Chunk::Run::Kind;

// One end, with one disk. It applies the writes that arrive.
class ChannelEnd final : chain::Connection, chain::MessageSink, chain::ContentStore, Workers {
 public:
  static constexpr uint64_t kDiskBytes = 6 * kMiB;

  ChannelEnd(Scheduler& scheduler, Random& random)
      : scheduler_(scheduler),
        random_(random),
        context_{scheduler, log, *this, this},
        peer(context_, "other", {}),
        channel(peer, *this, chain::kAllFeatures, *this),
        has_frames_(scheduler),
        gate_(scheduler) {
    channel.set_link(std::make_shared<chain::Link>(scheduler, chain::Link::Peer{"other"}, channel));
  }

  void connect_to(ChannelEnd& other) {
    for (const Lane lane : {Lane::kControl, Lane::kDemand, Lane::kBackground})
      gate_.spawn(carry(lane, other));
  }
  void send(const WriteOp& change, uint64_t call) const {
    const chain::Write request{{"v"}, "other", {}, change};
    channel.link()->send(request, call, chain::traffic_of(request));
  }
  void feed(uint64_t number, chain::Message message) {
    gate_.spawn(channel.receive(Lane::kDemand, flatten(chain::encode({number, std::move(message)}))));
    run_clock(scheduler_);
  }

  KeptLog log;
  Data disk = Data(kDiskBytes);
  std::map<uint64_t, Data> received;

 private:
  void write(Lane lane, const SliceList& frame, Grant /*memory*/) override {
    frames_[static_cast<size_t>(lane)].emplace_back(scheduler_.now() + 2ms + pause(), flatten(frame));
    has_frames_.notify();
  }
  Time last_heard(Lane /*lane*/) const override { return scheduler_.now(); }
  void close() override {}

  Task<> carry(Lane lane, ChannelEnd& other) {
    for (auto& frames = frames_[static_cast<size_t>(lane)];; frames.pop_front()) {
      while (frames.empty()) co_await has_frames_.wait();
      co_await scheduler_.sleep_until(frames.front().first);
      co_await other.channel.receive(lane, frames.front().second);
    }
  }

  Task<> receive(chain::LinkPtr /*link*/, chain::Envelope envelope) override {
    if (std::holds_alternative<chain::Heartbeat>(envelope.message)) co_return;
    co_await scheduler_.sleep(pause());
    const WriteOp& change = std::get<chain::Write>(envelope.message).change;
    overwrite(disk, change.extent.offset, change.data.bytes());
    received[envelope.call] = data_of(change.data.bytes());
  }

  uint64_t group_of(const chain::Name& /*volume*/) const override { return 1; }
  chain::Name find_like(const chain::Name& /*volume*/, Extent /*range*/) override { return {}; }
  Task<> read(chain::Name /*peer*/, chain::Name /*volume*/, chain::Name /*place*/, uint64_t offset,
              MutableBytes into) override {
    co_await scheduler_.sleep(pause());
    if (offset + into.size() <= disk.size())
      std::ranges::copy(part_of(disk, {offset, into.size()}), into.begin());
  }

  Task<> run(const std::function<void()>& work) override {
    co_await scheduler_.sleep(pause());
    work();
  }

  Duration pause() { return std::chrono::microseconds(random_.below(random_.percent(95) ? 2000 : 200'000)); }

  Scheduler& scheduler_;
  Random& random_;
  chain::TransportContext context_;
  std::array<std::deque<std::pair<Time, Slice>>, chain::kLanes> frames_;

 public:
  chain::PeerTraffic peer;
  chain::Channel channel;

 private:
  Signal has_frames_;
  Gate gate_;
};

// Stretches of zeroes, of one byte, of noise, and of what was sent before.
Data mixed_content(Random& random, uint64_t bytes, const std::vector<Data>& earlier) {
  Data data;
  while (data.size() < bytes) {
    const uint64_t length = random.percent(90) ? random.between(1, 40) * 4096 : random.between(1, 9) * 512;
    const uint64_t kind = random.below(earlier.empty() ? 3 : 6);
    if (kind < 3) {
      append(data, kind == 2 ? random.bytes(length) : filled(length, static_cast<uint8_t>(kind)));
    } else {
      const Data& source = earlier[random.below(earlier.size())];
      const Extent part{round_down(random.below(source.size()), 4096), length};
      append(data, part_of(source, part.intersect({0, source.size()})));
    }
  }
  data.resize(bytes);
  return data;
}

TEST(Channel, EveryMessageArrivesAsItWasSent) {
  const auto [first, last] = seeds_to_run(6);
  chain::Savings saved;
  double second_passes = 0;
  for (uint64_t seed = first; seed <= last; ++seed) {
    SCOPED_TRACE(seed);
    Scheduler scheduler;
    Random random(seed);
    ChannelEnd a(scheduler, random);
    ChannelEnd b(scheduler, random);
    a.connect_to(b);
    b.connect_to(a);
    a.peer.scheduler.set_limits({.all = 20'000'000});
    std::vector<Data> sent;
    for (uint64_t call = 0; call < 40; ++call) {
      const Extent range = random.extent(ChannelEnd::kDiskBytes, random.percent(85) ? 200 * kKiB : 4 * kMiB);
      sent.push_back(mixed_content(random, range.length, sent));
      WriteOp change = WriteOp::write(range.offset, Slice::copy_of(sent.back()));
      change.io_class = random.percent(70) ? IoClass::kDemand : IoClass::kBackground;
      change.initiator = random.below(8);
      a.send(change, call);
      if (random.percent(20)) run_clock(scheduler, scheduler.now() + 300ms);
    }
    run_clock(scheduler);
    ASSERT_EQ(a.log.text + b.log.text, "");
    for (uint64_t call = 0; call < sent.size(); ++call)
      ASSERT_TRUE(same(b.received[call], sent[call])) << call;
    EXPECT_EQ(a.peer.scheduler.pacer().in_flight(), 0U);
    EXPECT_EQ(a.peer.saved.references, b.peer.received.saved.references);
    EXPECT_EQ(a.peer.scheduler.figures().bytes, b.peer.received.traffic.bytes);
    saved = {saved.zeroes + a.peer.saved.zeroes, saved.compression + a.peer.saved.compression,
             saved.references + a.peer.saved.references};
    second_passes += a.peer.second_passes;
  }
  EXPECT_GT(std::min({saved.zeroes, saved.compression, saved.references}), 100 * kKiB);
  EXPECT_GT(second_passes, 0);
}

TEST(Channel, MoreLongMessagesThanThePeerHasRoomForTakeTurns) {
  Scheduler scheduler;
  Random random(1);
  ChannelEnd a(scheduler, random);
  ChannelEnd b(scheduler, random);
  a.connect_to(b);
  b.connect_to(a);
  a.peer.compresses = false;
  WriteOp change = WriteOp::write(0, Slice::copy_of(filled(2 * kMiB, 1)));
  for (change.initiator = 0; change.initiator < 6; ++change.initiator) a.send(change, change.initiator);
  a.send(change.part({0, 128 * kKiB}), 99);
  scheduler.run();
  while (b.received.size() < 3 && scheduler.next_deadline() != kNever)
    run_clock(scheduler, scheduler.next_deadline());
  EXPECT_TRUE(b.received.contains(99));
  run_clock(scheduler);
  EXPECT_EQ(b.received.size(), 7U);
  EXPECT_EQ(b.log.text, "");
}

TEST(Channel, ARequestThatTimesOutInTheQueueIsNeverSent) {
  Scheduler scheduler;
  Random random(1);
  ChannelEnd a(scheduler, random);
  ChannelEnd b(scheduler, random);
  a.connect_to(b);
  b.connect_to(a);
  a.peer.scheduler.set_limits({.all = 100'000});
  a.send(WriteOp::write(0, Slice::copy_of(random.bytes(256 * kKiB))), 99);
  run_clock(scheduler, scheduler.now() + 500ms);
  const chain::Write late{{"v"}, "other", {}, WriteOp::write(0, Slice::copy_of(random.bytes(128 * kKiB)))};
  EXPECT_FALSE(finish(scheduler, a.channel.link()->call(late, scheduler.now() + 1s)).status);
  EXPECT_EQ(b.received.size(), 1U);
  EXPECT_TRUE(b.received.contains(99));
}

class HandFedChannel : public testing::Test {
 protected:
  HandFedChannel() : message(flatten(chain::encode({7, chain::Write{{"v"}, "other", {}, write}}))) {}

  static chain::Fragment fragment_of(const Chunk& chunk, size_t message_bytes = 0) {
    return {IoClass::kDemand, static_cast<uint32_t>(message_bytes), true, chain::encode(chunk)};
  }
  static Chunk compressed(Bytes data, size_t declared_bytes) {
    Data frame(data.size());
    frame.resize(chain::compress(data, 1, frame));
    return {.runs = {{RunKind::kLiteral, static_cast<uint32_t>(declared_bytes)}},
            .compressed = true,
            .literals = {Slice::copy_of(frame)}};
  }
  // The message, with its data as a reference to the disk's second piece.
  Chunk with_reference() const {
    const auto head = static_cast<uint32_t>(message.size() - 4096);
    return {.volume = "v",
            .runs = {{RunKind::kLiteral, head},
                     {RunKind::kReference, 4096, "v", 4096, data_of(chain::hash_piece(write.data.bytes()))}},
            .literals = {message.part(0, head)}};
  }

  void expect_refusal(const std::vector<chain::Message>& frames, std::string_view cause) {
    ChannelEnd end(scheduler, random);
    for (const chain::Message& frame : frames) end.feed(1, frame);
    EXPECT_FALSE(end.channel.link()->open()) << cause;
    EXPECT_NE(end.log.text.find(cause), std::string::npos) << cause << ", not " << end.log.text;
    EXPECT_TRUE(end.received.empty()) << cause;
  }

  Scheduler scheduler;
  Random random{1};
  WriteOp write = WriteOp::write(0, Slice::copy_of(filled(4096, 5)));
  Slice message;
};

TEST_F(HandFedChannel, AReferenceIsUsedOnlyIfItsPlaceHasItsHash) {
  ChannelEnd current(scheduler, random);
  overwrite(current.disk, 4096, write.data.bytes());
  current.feed(1, fragment_of(with_reference(), message.size()));
  EXPECT_TRUE(same(current.received[7], write.data.bytes()));

  ChannelEnd stale(scheduler, random);
  overwrite(stale.disk, 4097, write.data.bytes());
  stale.feed(1, fragment_of(with_reference(), message.size()));
  EXPECT_TRUE(stale.received.empty());
  stale.feed(1, fragment_of(compressed(write.data.bytes(), 4096)));
  EXPECT_TRUE(same(stale.received[7], write.data.bytes()));
}

TEST_F(HandFedChannel, WhatDoesNotUnpackAsDeclaredEndsTheLinkAndIsNotDelivered) {
  const size_t size = message.size();
  const Chunk plain{.runs = {{RunKind::kLiteral, static_cast<uint32_t>(size)}}, .literals = {message}};
  const auto* const wrong_length = "does not unpack to the length that it declares";
  expect_refusal({fragment_of(compressed(filled(kMiB, 1), size), size)}, wrong_length);
  expect_refusal({fragment_of(compressed(message.bytes().first(size - 1), size), size)}, wrong_length);
  expect_refusal({fragment_of({.runs = plain.runs, .literals = {message.part(0, 9)}}, size)}, wrong_length);
  expect_refusal({fragment_of({.runs = plain.runs, .compressed = true, .literals = {message}}, size)},
                 wrong_length);
  expect_refusal({fragment_of(plain, size - 1)}, "unpacks to more than it declares");
  expect_refusal({fragment_of({.runs = {{RunKind::kZeroes, UINT32_MAX}}}, size)},
                 "unpacks to more than it declares");
  expect_refusal({fragment_of(plain, 8 * kMiB)}, "a message is too long");
  expect_refusal({fragment_of(plain)}, "belongs to no message");
  expect_refusal({fragment_of({}, size), fragment_of({}, size)}, "begins twice");
  const chain::Fragment endless{.data = {message}};
  expect_refusal({fragment_of({}, size), endless, endless, endless}, "longer than it declares");
  expect_refusal({fragment_of({.volume = "v", .disk_runs = {{1, static_cast<uint32_t>(size)}}}, size)},
                 "a chunk is malformed");
  expect_refusal({fragment_of({.volume = "v", .disk_runs = {{0, 1}}}, size)}, "a chunk is malformed");
  expect_refusal({fragment_of({.runs = {{RunKind::kZeroes, kMiB}}}, kMiB)}, "type 0 is malformed");
  expect_refusal({chain::Receipt{.arrivals = {{Lane::kDemand}}}}, "never sent");
  expect_refusal({chain::Missing{{0}}}, "not referred to");

  ChannelEnd end(scheduler, random);
  for (const uint64_t number : {1U, 2U}) end.feed(number, fragment_of({}, 4 * kMiB));
  EXPECT_NE(end.log.text.find("too many messages"), std::string::npos);
}

TEST_F(HandFedChannel, AWrongReferenceEndsTheLinkAndIsNotDelivered) {
  const chain::Fragment first = fragment_of(with_reference(), message.size());
  expect_refusal({first, fragment_of(compressed(filled(4096, 6), 4096))}, "a reference is wrong");
  expect_refusal({first, fragment_of({.runs = {with_reference().runs[1]}})}, "a reference is malformed");
  Chunk short_hash = with_reference();
  short_hash.runs[1].hashes.pop_back();
  expect_refusal({fragment_of(short_hash, message.size())}, "a reference is malformed");
}

}  // namespace
}  // namespace splaygate::test
