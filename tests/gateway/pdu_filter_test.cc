#include "gateway/origin/pdu_filter.h"

#include <functional>

#include "base/crc32c.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::origin {
namespace {

using test::Data;

Data pdu_of(iscsi::Header header, Bytes data, bool with_digest) {
  header.set(iscsi::kDataLength, data.size());
  Data bytes = test::data_of(header.bytes());
  const uint32_t digest = Crc32c().add(bytes).value();
  for (int shift = 0; with_digest && shift < 32; shift += 8)
    bytes.push_back(static_cast<uint8_t>(digest >> shift));
  append(bytes, data);
  bytes.resize(bytes.size() + iscsi::padding_for(data.size()));
  return bytes;
}

// Gives a filter the bytes in pieces of any size, as its socket would. Returns what it passes on.
Data feed_in_pieces(Bytes stream, test::Random& random, const std::function<size_t(Data&, Data&)>& filter) {
  Data pending;
  Data passed;
  while (!stream.empty()) {
    const size_t size = std::min<size_t>(stream.size(), random.between(1, random.percent(50) ? 9 : 300));
    append(pending, stream.first(size));
    stream = stream.subspan(size);
    for (size_t count = 1; count > 0;) {
      count = filter(pending, passed);
      append(passed, Bytes(pending).first(count));
      pending.erase(pending.begin(), pending.begin() + static_cast<ptrdiff_t>(count));
    }
    EXPECT_LT(pending.size(), PduFilter::kMaxHeaderBytes);
  }
  return passed;
}

TEST(PduFilter, HoweverTheStreamsAreCutAPingIsAnsweredBetweenTwoPdusAndDataIsCounted) {
  using Type = iscsi::Opcode;
  for (uint64_t seed = 1; seed <= 200; ++seed) {
    SCOPED_TRACE(seed);
    test::Random random(seed);
    const bool digests = random.percent(50);
    PduFilter filter;
    PduFilter::Receipt read;
    PduFilter::Receipt write;
    filter.follow(1, read);
    filter.follow(2, write);
    const auto from_origin = [&](Data& bytes, Data& /*passed*/) { return filter.from_origin(bytes); };
    const std::string keys = digests ? "HeaderDigest=CRC32C" : "X=HeaderDigest=CRC32C";
    const Data login = pdu_of(iscsi::make_header(Type::kLoginResponse, 0), bytes_of(keys + '\0'), false);
    EXPECT_EQ(feed_in_pieces(login, random, from_origin), login);

    iscsi::Header command = iscsi::make_header(Type::kCommand, 2);
    command.set(iscsi::kCmdSn, 70);
    iscsi::Header more = iscsi::make_header(Type::kDataOut, 2);
    more.set(iscsi::transfer::kOffset, 101);
    const Data first = pdu_of(command, random.bytes(101), digests);
    const Data second = pdu_of(more, random.bytes(50), digests);
    const size_t cut = random.between(PduFilter::kMaxHeaderBytes, first.size());
    ASSERT_EQ(filter.to_origin(Bytes(first).first(cut)), cut);

    // The second Data-In leaves a gap.
    iscsi::Header data_in = iscsi::make_header(Type::kDataIn, 1);
    Data reply = pdu_of(data_in, random.bytes(99), digests);
    data_in.set(iscsi::transfer::kOffset, 200);
    append(reply, pdu_of(data_in, random.bytes(8), digests));
    iscsi::Header ping = iscsi::make_header(Type::kNopIn, iscsi::kNoTag);
    ping.set(iscsi::kTransferTag, 9);
    const Data passed = feed_in_pieces(joined(reply, pdu_of(ping, {}, digests)), random, from_origin);
    ping.set(iscsi::kTransferTag, iscsi::kNoTag);
    EXPECT_EQ(passed, joined(reply, pdu_of(ping, {}, digests)));
    EXPECT_EQ(read.data_bytes, 99U);

    const Data sent =
        feed_in_pieces(joined(Bytes(first).subspan(cut), second), random, [&](Data& bytes, Data& out) {
          append(out, filter.take_answers());
          return filter.to_origin(bytes);
        });
    iscsi::Header answer = iscsi::make_header(Type::kNopOut, iscsi::kNoTag);
    answer.set(iscsi::kImmediate, true);
    answer.set(iscsi::kTransferTag, 9);
    answer.set(iscsi::kCmdSn, 71);
    EXPECT_EQ(sent, joined(joined(Bytes(first).subspan(cut), pdu_of(answer, {}, digests)), second));
    EXPECT_EQ(write.data_bytes, 151U);

    Data damaged = pdu_of(ping, {}, digests);
    damaged[20] ^= 1;
    EXPECT_EQ(filter.from_origin(damaged) == 0, digests);
    EXPECT_EQ(filter.fault().empty(), !digests);
  }
}

}  // namespace
}  // namespace splaygate::origin
