#include "gateway/peer/stream.h"

#include "base/crc32c.h"
#include "base/record.h"
#include "gateway/io/listener.h"

namespace splaygate::peer {
namespace {

// The first bytes each way, in the clear.
constexpr std::string_view kOpensPlain = "splaygt-";
constexpr std::string_view kOpensTls = "splaygt+";

using FrameHeader = Record<8>;
constexpr Field<0, 4> kFrameLength;
constexpr Field<4, 4> kFrameChecksum;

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

Task<std::string> Stream::negotiate(const TlsContext* tls, std::optional<size_t> offer) {
  const std::string_view ours = tls != nullptr ? kOpensTls : kOpensPlain;
  writer_.add_copy(bytes_of(ours));
  std::array<uint8_t, kOpensTls.size()> opening{};
  const bool opened = co_await reader_.read(opening);
  if (!opened) co_return timed_out_ ? "it does not answer" : kClosed;
  const std::string_view theirs = text_of(opening);
  if (theirs != kOpensTls && theirs != kOpensPlain) co_return "it does not speak splaygate's peer protocol";
  if (theirs != ours) co_return "only one of the two nodes has chain.key_file or chain.tls";
  if (tls == nullptr) co_return std::string();

  tls_.emplace(*tls, offer, reader_, writer_);
  for (TlsProgress progress{}; (progress = tls_->handshake()) != TlsProgress::kDone;) {
    if (progress == TlsProgress::kFailed) co_return tls_->problem();
    const bool open = co_await reader_.refill();
    if (!open) co_return kClosed;
  }
  co_return std::string();
}

void Stream::send(const SliceList& body, Grant memory) {
  Crc32c checksum;
  for (const Slice& piece : body) checksum.add(piece.bytes());
  FrameHeader header;
  header.set(kFrameLength, size_of(body));
  header.set(kFrameChecksum, checksum.value());
  if (tls_) {
    if (!tls_->write(header.bytes(), body)) abort();
  } else {
    writer_.add_copy(header.bytes());
    for (const Slice& piece : body) writer_.add(piece);
  }
  writer_.hold(std::move(memory));
}

Task<Result<Slice>> Stream::receive(size_t max_bytes) {
  std::array<uint8_t, FrameHeader::kSize> raw{};
  bool open = true;
  // What the last frame gives rise to leaves before the kernel is asked for the next.
  if (reader_.buffered().empty()) co_await socket_.loop().scheduler().after_output();
  for (MutableBytes rest = raw; open && wants_input_for(rest);) open = co_await reader_.refill();
  const FrameHeader header(raw);
  open = open && !got_garbage_;
  if (open && header.get(kFrameLength) > max_bytes) {
    got_garbage_ = true;
    co_return Failure{"a message is too long"};
  }
  Buffer whole(open ? header.get(kFrameLength) : 0);
  for (MutableBytes rest = whole.bytes(); open && wants_input_for(rest);) open = co_await reader_.refill();
  Slice body = std::move(whole).freeze();
  if (got_garbage_) co_return Failure{"what it sent cannot be decrypted"};
  if (!open) co_return Failure{kClosed};
  got_garbage_ = Crc32c().add(body.bytes()).value() != header.get(kFrameChecksum);
  if (got_garbage_) co_return Failure{"a message's checksum is wrong"};
  co_return body;
}

// Fills `rest` from what has arrived, and shortens it by that much. False once it is full, or after garbage.
bool Stream::wants_input_for(MutableBytes& rest) {
  if (!tls_) return !reader_.take_arrived(rest);
  const TlsProgress progress = tls_->read(rest);
  got_garbage_ = progress == TlsProgress::kFailed;
  return progress == TlsProgress::kNeedsInput;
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
