#include "gateway/peer/stream.h"

#include "base/record.h"
#include "gateway/io/crc32c.h"
#include "gateway/io/listener.h"

namespace splaygate::peer {
namespace {

// The first bytes each way, in the clear.
constexpr std::string_view kOpensPlain = "splaygt-";
constexpr std::string_view kOpensTls = "splaygt+";

using FrameHeader = Record<8>;
constexpr Field<0, 4> kFrameLength;
constexpr Field<4, 4> kFrameChecksum;

constexpr size_t kTlsRecordBytes = 16 * kKiB;
constexpr const char* kClosed = "the connection was lost";

}  // namespace

Stream::Stream(io::Loop& loop, io::Fd fd)
    : socket_(loop, std::move(fd)),
      reader_(socket_),
      writer_(socket_),
      deadline_changed_(loop.scheduler()),
      sending_(loop.scheduler()),
      timing_(loop.scheduler()) {
  sending_.spawn(writer_.run());
  timing_.spawn(enforce_deadline());
}

Task<std::string> Stream::connect(io::Address address) {
  io::disable_nagle(socket_.fd());
  const int result = co_await socket_.loop().connect(socket_.fd(), address.raw(), address.length());
  co_return result == 0 ? std::string()
                        : "cannot connect: " + io::error_text(timed_out_ ? ETIMEDOUT : result);
}

Task<std::string> Stream::negotiate(const TlsContext* tls, bool is_client) {
  const std::string_view ours = tls != nullptr ? kOpensTls : kOpensPlain;
  writer_.add_copy(bytes_of(ours));
  std::array<uint8_t, kOpensTls.size()> opening{};
  const bool opened = co_await reader_.read(opening);
  if (!opened) co_return timed_out_ ? "it does not answer" : kClosed;
  const std::string_view theirs = text_of(opening);
  if (theirs != kOpensTls && theirs != kOpensPlain) co_return "it does not speak splaygate's peer protocol";
  if (theirs != ours) co_return "only one of the two nodes has chain.key_file";
  if (tls == nullptr) co_return std::string();

  tls_.emplace(*tls, is_client);
  while (true) {
    const TlsSession::Progress progress = tls_->handshake();
    writer_.add(tls_->take_output());
    if (progress == TlsSession::Progress::kDone) co_return std::string();
    if (progress == TlsSession::Progress::kFailed) co_return "its key is not the one in chain.key_file";
    const bool fed = co_await feed_tls();
    if (!fed) co_return kClosed;
  }
}

void Stream::send(const Gather& body, Grant memory) {
  io::Crc32c checksum;
  for (const Slice& piece : body) checksum.add(piece.bytes());
  FrameHeader header;
  header.set(kFrameLength, size_of(body));
  header.set(kFrameChecksum, checksum.value());
  if (tls_) {
    Gather frame{Slice::copy_of(header.bytes())};
    frame.insert(frame.end(), body.begin(), body.end());
    write_encrypted(frame);
  } else {
    writer_.add_copy(header.bytes());
    for (const Slice& piece : body) writer_.add(piece);
  }
  writer_.hold(std::move(memory));
}

// In full records, however the pieces are cut.
void Stream::write_encrypted(const Gather& pieces) {
  const size_t total = size_of(pieces);
  Gather record;
  for (size_t at = 0; at < total; at += kTlsRecordBytes) {
    record.clear();
    append_part(pieces, at, std::min(kTlsRecordBytes, total - at), record);
    tls_->encrypt(flatten(record).bytes());
    writer_.add(tls_->take_output());
  }
}

Task<Result<Slice>> Stream::receive(size_t max_bytes) {
  std::array<uint8_t, FrameHeader::kSize> raw{};
  bool complete = co_await read(raw);
  const FrameHeader header(raw);
  if (complete && header.get(kFrameLength) > max_bytes) {
    got_garbage_ = true;
    co_return Failure{"a message is too long"};
  }
  Buffer body(complete ? header.get(kFrameLength) : 0);
  if (complete) complete = co_await read(body.bytes());
  if (!complete) co_return Failure{got_garbage_ ? "what it sent cannot be decrypted" : kClosed};
  got_garbage_ = io::Crc32c().add(body.bytes()).value() != header.get(kFrameChecksum);
  if (got_garbage_) co_return Failure{"a message's checksum is wrong"};
  co_return std::move(body).freeze();
}

Task<bool> Stream::read(MutableBytes into) {
  if (!tls_) co_return co_await reader_.read(into);
  for (bool open = true; open;) {
    const TlsSession::Progress progress = tls_->decrypt(into);
    got_garbage_ = progress == TlsSession::Progress::kFailed;
    if (progress != TlsSession::Progress::kNeedsInput) co_return !got_garbage_;
    open = co_await feed_tls();
  }
  co_return false;
}

Task<bool> Stream::feed_tls() {
  const bool open = co_await reader_.need(1);
  tls_->feed(reader_.buffered());
  reader_.consume(reader_.buffered().size());
  co_return open;
}

void Stream::set_deadline(Time deadline) {
  deadline_ = deadline;
  deadline_changed_.notify();
}

Task<> Stream::enforce_deadline() {
  while (socket_.loop().scheduler().now() < deadline_) co_await deadline_changed_.wait_until(deadline_);
  timed_out_ = true;
  abort();
}

void Stream::abort() {
  socket_.abort();
  writer_.finish();
}

Task<> Stream::close() {
  writer_.finish();
  return sending_.drained();
}

}  // namespace splaygate::peer
