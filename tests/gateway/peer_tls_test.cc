// A stream against an end that is scripted, record by record.

#include <openssl/sha.h>
#include <openssl/ssl.h>

#include <thread>

#include "base/crc32c.h"
#include "base/record.h"
#include "gateway/peer/stream.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"
#include "tests/support/socket_pair.h"

namespace splaygate::test {
namespace {

constexpr std::string_view kChainSecret = "a secret";

// Every call waits.
class LibsslPeer : Immovable {
 public:
  LibsslPeer(io::Fd socket, bool is_client) : socket_(std::move(socket)) {
    std::string opening = "splaygt+";
    send_raw(bytes_of(opening));
    recv(socket_.get(), opening.data(), opening.size(), MSG_WAITALL);
    SSL_set_num_tickets(ssl(), 0);
    SSL_set_ciphersuites(ssl(), "TLS_AES_128_GCM_SHA256");
    SSL_set_psk_server_callback(ssl(),
                                [](SSL*, const char*, uint8_t* key, unsigned) { return put_key(key); });
    SSL_set_psk_client_callback(ssl(),
                                [](SSL*, const char*, char* identity, unsigned room, uint8_t* key, unsigned) {
                                  identity[std::string_view("splaygate").copy(identity, room)] = '\0';
                                  return put_key(key);
                                });
    SSL_set_msg_callback_arg(ssl(), this);
    SSL_set_msg_callback(ssl(), [](int writes, int, int type, const void* message, size_t, SSL*, void* self) {
      if (writes == 0 && type == SSL3_RT_HANDSHAKE &&
          *static_cast<const uint8_t*>(message) == SSL3_MT_KEY_UPDATE)
        ++static_cast<LibsslPeer*>(self)->renewals_seen;
    });
    SSL_set_fd(ssl(), socket_.get());
    EXPECT_EQ(is_client ? SSL_connect(ssl()) : SSL_accept(ssl()), 1);
  }

  SSL* ssl() const { return ssl_.get(); }
  void send_raw(Bytes bytes) const { send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL); }

  // The records that `action` gives rise to, which are not sent.
  Data records_of(const std::function<void()>& action) const {
    BIO* kept = BIO_new(BIO_s_mem());
    SSL_set0_wbio(ssl(), kept);
    action();
    Data records(BIO_ctrl_pending(kept));
    BIO_read(kept, records.data(), static_cast<int>(records.size()));
    return records;
  }

  Data sealed(const std::vector<Data>& bodies) const {
    Data frames;
    for (const Data& body : bodies) append(frames, frame_of(body));
    return records_of([&] { SSL_write(ssl(), frames.data(), static_cast<int>(frames.size())); });
  }

  void expect_frame(const Data& body) const {
    const Data expected = frame_of(body);
    Data frame(expected.size());
    for (size_t at = 0, count = 0; at < frame.size(); at += count)
      ASSERT_EQ(SSL_read_ex(ssl(), &frame[at], frame.size() - at, &count), 1);
    EXPECT_TRUE(same(frame, expected));
  }

  void echo(const std::vector<Data>& bodies) const {
    send_raw(sealed(bodies));
    for (const Data& body : bodies) expect_frame(body);
  }

  int renewals_seen = 0;

 private:
  static unsigned put_key(uint8_t* key) {
    SHA256(bytes_of(kChainSecret).data(), kChainSecret.size(), key);
    return SHA256_DIGEST_LENGTH;
  }

  static Data frame_of(const Data& body) {
    Record<8> header;
    header.set(Field<0, 4>(), body.size());
    header.set(Field<4, 4>(), Crc32c().add(body).value());
    return joined(header.bytes(), body);
  }

  io::Fd socket_;
  std::unique_ptr<SSL_CTX, decltype(&SSL_CTX_free)> context_{SSL_CTX_new(TLS_method()), SSL_CTX_free};
  std::unique_ptr<SSL, decltype(&SSL_free)> ssl_{SSL_new(context_.get()), SSL_free};
};

// The stream sends each frame back. The parameter is whether it is the one that has dialled.
class PeerTls : public testing::TestWithParam<bool> {
 protected:
  void talk(const std::function<void(LibsslPeer&)>& script,
            uint64_t records_per_key = peer::TlsContext::kRecordsPerKey) {
    SocketPair sockets;
    const std::jthread other([&] {
      LibsslPeer libssl(std::move(sockets.far), !GetParam());
      script(libssl);
    });
    const peer::TlsContext tls({.keys = {{std::string(kChainSecret)}}}, records_per_key);
    peer::Stream stream(loop, std::move(sockets.near));
    frames = 0;
    loop.run(send_back(stream, tls));
  }

  Task<> send_back(peer::Stream& stream, const peer::TlsContext& tls) {
    ending = co_await stream.negotiate(&tls, GetParam() ? std::optional<size_t>(0) : std::nullopt);
    while (ending.empty()) {
      const Result<Slice> frame = co_await stream.receive(kMiB);
      if (!frame) ending = frame.reason();
      if (!frame) break;
      stream.send(SliceList(1, *frame));
      ++frames;
    }
    co_await stream.close();
  }

  // After one good frame, `spoil` makes what is sent from the records of that frame and of the next two.
  void expect_refusal(const std::function<Data(std::array<Data, 3>&)>& spoil) {
    talk([&](LibsslPeer& libssl) {
      std::array<Data, 3> records;
      for (Data& record : records) record = libssl.sealed({filled(20, 1)});
      libssl.send_raw(joined(records[0], spoil(records)));
    });
    EXPECT_EQ(frames, 1);
    EXPECT_EQ(ending, "what it sent cannot be decrypted");
  }

  io::Loop loop;
  Random random{1};
  int frames = 0;
  std::string ending;
};

TEST_P(PeerTls, FramesPassBothWaysWhateverTheRecordsHold) {
  talk([&](LibsslPeer& libssl) {
    for (const size_t size : {0U, 1U, 16'375U, 16'376U, 16'377U, 100'000U}) libssl.echo({random.bytes(size)});
    // Zeroes at a record's end are content, unless they follow its type.
    SSL_set_block_padding(libssl.ssl(), 512);
    for (int i = 0; i < 300; ++i)
      libssl.echo(
          {random.bytes(random.below(20'000)), random.bytes(random.below(9)), filled(random.below(9), 0)});
    EXPECT_EQ(libssl.renewals_seen, 0);
  });
  EXPECT_EQ(frames, 906);
  EXPECT_EQ(ending, "the connection was lost");
}

TEST_P(PeerTls, AKeyIsRenewedOnceItHasSealedItsShareOfRecords) {
  talk(
      [&](LibsslPeer& libssl) {
        for (int i = 0; i < 6; ++i) libssl.echo({random.bytes(100)});
        EXPECT_EQ(libssl.renewals_seen, 1);
        libssl.echo({random.bytes(100'000)});
        EXPECT_EQ(libssl.renewals_seen, 4);
      },
      3);
}

TEST_P(PeerTls, TheOtherEndsRenewalIsFollowedAndAnsweredIfItAsks) {
  talk([&](LibsslPeer& libssl) {
    for (const int kind : {SSL_KEY_UPDATE_NOT_REQUESTED, SSL_KEY_UPDATE_REQUESTED}) {
      SSL_key_update(libssl.ssl(), kind);
      libssl.echo({random.bytes(100), random.bytes(100)});
      EXPECT_EQ(libssl.renewals_seen, kind == SSL_KEY_UPDATE_REQUESTED ? 1 : 0);
    }
  });
  EXPECT_EQ(frames, 4);
}

TEST_P(PeerTls, ARecordThatIsRepeatedOrComesOutOfTurnIsRefused) {
  expect_refusal([](auto& records) { return records[0]; });
  expect_refusal([](auto& records) { return joined(records[2], records[1]); });
}

TEST_P(PeerTls, AChangeToAnyByteOfARecordIsRefused) {
  constexpr size_t kRecordBytes = 5 + 8 + 20 + 17;
  for (size_t at = 0; at < kRecordBytes; ++at) {
    SCOPED_TRACE(at);
    expect_refusal([&](auto& records) {
      records[1].at(at) ^= 1;
      // A length that has grown must find its bytes.
      return joined(records[1], filled(256, 0));
    });
  }
}

TEST_P(PeerTls, AnImpossibleLengthIsRefusedBeforeItsBytesCome) {
  expect_refusal([](auto&) { return Data{23, 3, 3, 0x41, 1}; });
}

TEST_P(PeerTls, AnAlertEndsTheStream) {
  talk([](LibsslPeer& libssl) { libssl.send_raw(libssl.records_of([&] { SSL_shutdown(libssl.ssl()); })); });
  EXPECT_EQ(ending, "what it sent cannot be decrypted");
}

INSTANTIATE_TEST_SUITE_P(, PeerTls, testing::Bool(),
                         [](const auto& run) { return run.param ? "Dialling" : "Answering"; });

}  // namespace
}  // namespace splaygate::test
