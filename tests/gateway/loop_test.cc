#include "gateway/io/loop.h"

#include <fcntl.h>

#include <set>

#include "base/gate.h"
#include "gateway/io/fd.h"
#include "gateway/io/pinned_pages.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"
#include "tests/support/socket_pair.h"
#include "tools/rig/files.h"

namespace splaygate::test {
namespace {

using io::BusyPoll;
using io::PinnedPages;

template <class Ends>
unsigned polls_among(unsigned waits, BusyPoll& policy, Ends ends_in_time) {
  unsigned polls = 0;
  for (unsigned wait = 0; wait < waits; ++wait) {
    if (!policy.is_worth_it()) continue;
    ++polls;
    policy.note(ends_in_time(wait));
  }
  return polls;
}

TEST(BusyPolling, IsRareWhileItFailsAndComesBackOnceItPays) {
  BusyPoll policy;
  EXPECT_EQ(polls_among(640, policy, [](unsigned) { return false; }), 40U);
  EXPECT_EQ(polls_among(640, policy, [](unsigned) { return true; }), 640U);
}

TEST(BusyPolling, GoesOnWhileLongAndShortWaitsTakeTurns) {
  BusyPoll policy;
  EXPECT_EQ(polls_among(640, policy, [](unsigned wait) { return wait % 2 == 1; }), 640U);
}

TEST(PinnedPagePool, APageIsLentAgainOnlyOnceItsLastSliceHasGone) {
  PinnedPages pool;
  std::vector<Slice> held;
  std::set<const uint8_t*> places;
  for (Buffer page = pool.take(); page.size() > 0; page = pool.take()) {
    EXPECT_TRUE(pool.contains(page.bytes()));
    places.insert(held.emplace_back(std::move(page).freeze()).bytes().data());
  }
  EXPECT_EQ(places.size(), PinnedPages::kPages);
  EXPECT_FALSE(pool.contains(Buffer(1).bytes()));

  const uint8_t* place = held[7].bytes().data();
  Slice sector = std::exchange(held[7], {}).part(512, 512);
  EXPECT_EQ(pool.take().size(), 0U);
  sector = {};
  EXPECT_EQ(pool.take().bytes().data(), place);
}

Task<> read_page(io::Loop& loop, int fd, uint64_t offset, Slice& page) {
  Buffer buffer = loop.buffer_for_reading(PinnedPages::kPageBytes);
  const int count = co_await loop.read(fd, buffer.bytes(), offset);
  EXPECT_EQ(count, 4096);
  page = std::move(buffer).freeze();
}

Task<> read_pages(io::Loop& loop, int fd, std::vector<Slice>& pages) {
  Gate reading(loop.scheduler());
  for (size_t i = 0; i < pages.size(); ++i) reading.spawn(read_page(loop, fd, i * 4096, pages[i]));
  co_await reading.drained();
}

TEST(EventLoop, MoreReadsAtOnceThanItHasPinnedPagesEachGetTheirOwnData) {
  constexpr size_t kReads = 3 * PinnedPages::kPages;
  const rig::Scratch scratch;
  const std::vector<uint8_t> data = Random(1).bytes(kReads * 4096);
  const io::Fd file(open(scratch.text_file("pages", text_of(data)).c_str(), O_RDONLY | O_CLOEXEC));
  for (const bool busy_poll : {false, true}) {
    io::Loop loop;
    loop.set_busy_poll(busy_poll);
    std::vector<Slice> pages(kReads);
    loop.run(read_pages(loop, file.get(), pages));
    for (size_t i = 0; i < kReads; ++i)
      ASSERT_TRUE(same(pages[i].bytes(), Bytes(data).subspan(i * 4096, 4096))) << "page " << i;
  }
}

Task<> note_arrival(io::Loop& loop, int fd, bool& arrived) {
  std::array<uint8_t, 1> byte{};
  co_await loop.receive(fd, byte);
  arrived = true;
}

Task<> send_byte(io::Loop& loop, int fd) {
  uint8_t byte = 0;
  iovec piece{&byte, 1};
  const msghdr message{nullptr, 0, &piece, 1, nullptr, 0, 0};
  co_await loop.send(fd, message);
}

Task<> postpone_between_output_and_input(io::Loop& loop, const SocketPair& sockets) {
  // What the loop does before its first turn has no such order.
  co_await loop.scheduler().sleep({});
  uint8_t byte = 0;
  bool arrived = false;
  Gate gate(loop.scheduler());
  send(sockets.far.get(), &byte, 1, 0);
  gate.spawn(note_arrival(loop, sockets.near.get(), arrived));
  gate.spawn(send_byte(loop, sockets.near.get()));
  co_await loop.scheduler().after_output();
  EXPECT_EQ(recv(sockets.far.get(), &byte, 1, MSG_DONTWAIT), 1);
  EXPECT_FALSE(arrived);
  co_await gate.drained();
  // Nothing else would wake the loop from this one.
  co_await loop.scheduler().after_output();
}

TEST(EventLoop, PostponedWorkFollowsTheOutputAndPrecedesAnyInput) {
  for (const bool busy_poll : {false, true}) {
    io::Loop loop;
    loop.set_busy_poll(busy_poll);
    const SocketPair sockets;
    loop.run(postpone_between_output_and_input(loop, sockets));
  }
}

Task<> note_arrival_later(io::Loop& loop, int fd, bool& arrived) {
  co_await loop.scheduler().after_output();
  co_await note_arrival(loop, fd, arrived);
}

Task<> time_out_while_input_waits(io::Loop& loop, const SocketPair& sockets) {
  co_await loop.scheduler().sleep({});
  send(sockets.far.get(), "x", 1, 0);
  bool arrived = false;
  Gate gate(loop.scheduler());
  gate.spawn(note_arrival_later(loop, sockets.near.get(), arrived));
  co_await loop.scheduler().sleep({});
  EXPECT_TRUE(arrived);
  co_await gate.drained();
}

TEST(EventLoop, InputThatPostponedWorkAsksForIsSeenBeforeAWaitTimesOut) {
  io::Loop loop;
  const SocketPair sockets;
  loop.run(time_out_while_input_waits(loop, sockets));
}

}  // namespace
}  // namespace splaygate::test
