#include "gateway/peer/stream.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"
#include "tests/support/socket_pair.h"

namespace splaygate::test {
namespace {

// Two streams, and between them a wire that passes bytes on in pieces of any size. The parameter is TLS.
class PeerStream : public testing::TestWithParam<bool> {
 protected:
  static constexpr size_t kLongestFrame = 80 * kKiB;

  struct End {
    explicit End(io::Loop& loop, SocketPair sockets = {})
        : stream(loop, std::move(sockets.near)), wire(std::move(sockets.far)) {}

    peer::Stream stream;
    io::Fd wire;
  };

  Task<> carry(const End& from, const End& to) {
    std::vector<uint8_t> piece(24 * kKiB);
    while (true) {
      const size_t most = random.between(1, random.percent(60) ? 12 : piece.size());
      const int count = co_await loop.receive(from.wire.get(), MutableBytes(piece).first(most));
      if (count <= 0) break;
      for (uint8_t& byte : MutableBytes(piece).first(static_cast<size_t>(count))) {
        if (&from == &client && damage_after && (*damage_after)-- == 0) byte ^= 1;
      }
      send(to.wire.get(), piece.data(), static_cast<size_t>(count), MSG_NOSIGNAL);
      co_await loop.scheduler().sleep({});
    }
    shutdown(to.wire.get(), SHUT_WR);
  }

  Task<> negotiate(End& end) {
    const std::string problem = co_await end.stream.negotiate(
        GetParam() ? &tls : nullptr, &end == &client ? std::optional<size_t>(0) : std::nullopt);
    EXPECT_EQ(problem, "");
  }

  void send_in_pieces(size_t size) {
    const Slice whole = Slice::copy_of(sent.emplace_back(random.bytes(size)));
    SliceList body;
    for (size_t at = 0; at < size; at += body.back().size())
      body.push_back(whole.part(at, random.between(1, size - at)));
    client.stream.send(body);
  }

  // Sends frames of these sizes from the client, and receives until that fails.
  Task<> exchange(std::vector<size_t> sizes, std::optional<uint64_t> damaged_byte) {
    Gate wires(loop.scheduler());
    wires.spawn(carry(client, server));
    wires.spawn(carry(server, client));
    Gate ends(loop.scheduler());
    ends.spawn(negotiate(client));
    co_await negotiate(server);
    co_await ends.drained();

    damage_after = damaged_byte;
    for (const size_t size : sizes) send_in_pieces(size);
    ends.spawn(client.stream.close());
    while (ending.empty()) {
      const Result<Slice> frame = co_await server.stream.receive(kLongestFrame);
      if (frame) received.emplace_back(frame->bytes().begin(), frame->bytes().end());
      if (!frame) ending = frame.reason();
    }
    co_await server.stream.close();
    co_await ends.drained();
    co_await wires.drained();
  }

  io::Loop loop;
  Random random{1};
  const peer::TlsContext tls{{.keys = {{"a secret"}}}, 7};
  End client{loop};
  End server{loop};
  std::optional<uint64_t> damage_after;
  std::vector<std::vector<uint8_t>> sent;
  std::vector<std::vector<uint8_t>> received;
  std::string ending;
};

TEST_P(PeerStream, FramesArriveWholeHoweverTheyAreCut) {
  // With its header, 16,376 bytes fill a TLS record.
  std::vector<size_t> sizes{0, 1, 16'375, 16'376, 16'377, 32'760, 32'761, kLongestFrame};
  while (sizes.size() < 200) sizes.push_back(random.below(random.percent(70) ? 100 : kLongestFrame));
  loop.run(exchange(sizes, std::nullopt));
  ASSERT_EQ(received.size(), sizes.size());
  for (size_t i = 0; i < sizes.size(); ++i) EXPECT_TRUE(same(received[i], sent[i])) << "frame " << i;
  EXPECT_EQ(ending, "the connection was lost");
  EXPECT_FALSE(server.stream.got_garbage());
}

TEST_P(PeerStream, DamageAtTheStartOfAFrameIsGarbage) {
  loop.run(exchange({100, 100, 100}, 150));
  EXPECT_EQ(received.size(), 1U);
  EXPECT_EQ(ending, GetParam() ? "what it sent cannot be decrypted" : "a message's checksum is wrong");
  EXPECT_TRUE(server.stream.got_garbage());
}

TEST_P(PeerStream, DamageFarIntoAFrameIsGarbage) {
  loop.run(exchange({100, 40'000, 100}, 30'000));
  EXPECT_EQ(received.size(), 1U);
  EXPECT_EQ(ending, GetParam() ? "what it sent cannot be decrypted" : "a message's checksum is wrong");
  EXPECT_TRUE(server.stream.got_garbage());
}

INSTANTIATE_TEST_SUITE_P(, PeerStream, testing::Bool(),
                         [](const auto& run) { return run.param ? "Tls" : "Plain"; });

}  // namespace
}  // namespace splaygate::test
