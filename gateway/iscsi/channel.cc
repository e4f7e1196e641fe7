#include "gateway/iscsi/channel.h"

namespace splaygate::iscsi {
namespace {

constexpr size_t kDigestBytes = 4;
constexpr std::array<uint8_t, 3> kPadding{};

// Digests go least significant byte first, unlike all else.
std::array<uint8_t, kDigestBytes> wire_form(const Crc32c& digest) {
  return std::bit_cast<std::array<uint8_t, kDigestBytes>>(digest.value());
}

bool matches(const Crc32c& digest, Bytes received) {
  return std::ranges::equal(wire_form(digest), received.first(kDigestBytes));
}

bool carries_status(const Header& header) {
  switch (opcode_of(header)) {
    case Opcode::kDataIn: return header.get(transfer::kHasStatus);
    case Opcode::kReadyToTransfer: return false;
    case Opcode::kNopIn: return header.get(kTaskTag) != kNoTag;
    default: return true;
  }
}

}  // namespace

Channel::Channel(io::Loop& loop, io::Fd fd)
    : socket_(loop, std::move(fd)),
      peer_(io::Address::peer_of(socket_.fd())),
      reader_(socket_),
      writer_(socket_) {}

void Channel::use_digests(bool header, bool data) {
  header_digest_ = header;
  data_digest_ = data;
}

bool Channel::take_header(Header& header) {
  const Bytes input = reader_.buffered();
  if (input.size() < Header::kSize) return false;
  header = Header(input);
  // No command here has a use for additional headers, but the digest covers them.
  const size_t covered = Header::kSize + size_t{4} * header.get(kExtraHeaderWords);
  const size_t total = covered + (header_digest_ ? kDigestBytes : 0);
  if (input.size() < total) return false;
  if (header_digest_ && !matches(Crc32c().add(input.first(covered)), input.subspan(covered))) {
    close("a header's digest is wrong");
    return false;
  }
  reader_.consume(total);
  return true;
}

size_t Channel::pdu_bytes(const Header& header) const {
  const size_t data = header.get(kDataLength);
  return Header::kSize + size_t{4} * header.get(kExtraHeaderWords) + (header_digest_ ? kDigestBytes : 0) +
         data + padding_for(data) + (data_digest_ && data > 0 ? kDigestBytes : 0);
}

Task<bool> Channel::read_data(const Header& header, MutableBytes into) {
  SG_CHECK(into.size() <= header.get(kDataLength));
  begin_data(header);
  while (!into.empty()) {
    const size_t taken = take_data(into);
    into = into.subspan(taken);
    if (taken > 0) continue;
    const bool more = co_await reader_.refill();
    if (!more) co_return false;
  }
  co_return co_await end_data(header);
}

Task<bool> Channel::skip_data(const Header& header) { return read_data(header, {}); }

void Channel::begin_data(const Header& header) {
  segment_left_ = header.get(kDataLength);
  segment_digest_ = {};
  if (segment_left_ > 0) segment_started_ = scheduler().now();
}

size_t Channel::take_data(MutableBytes into) {
  const size_t taken = reader_.read_some(into);
  if (data_digest_) segment_digest_.add(into.first(taken));
  segment_left_ -= taken;
  return taken;
}

Task<bool> Channel::end_data(const Header& header) {
  if (header.get(kDataLength) == 0) co_return true;
  while (segment_left_ > 0) {
    const bool more = co_await reader_.need(1);
    if (!more) co_return false;
    const Bytes skipped = reader_.buffered().first(std::min(segment_left_, reader_.buffered().size()));
    if (data_digest_) segment_digest_.add(skipped);
    reader_.consume(skipped.size());
    segment_left_ -= skipped.size();
  }

  const size_t padding = padding_for(header.get(kDataLength));
  const size_t total = padding + (data_digest_ ? kDigestBytes : 0);
  const bool complete = co_await reader_.need(total);
  if (!complete) co_return false;
  segment_started_ = kNever;
  const Bytes trailer = reader_.buffered();
  if (data_digest_ && !matches(segment_digest_.add(trailer.first(padding)), trailer.subspan(padding))) {
    reject_and_close(header, RejectReason::kDataDigest, "a data segment's digest is wrong");
  }
  reader_.consume(total);
  co_return open();
}

void Channel::send(Header header, Bytes data) {
  if (!open()) return;
  send_header(header, data.size());
  writer_.add_copy(data);
  Crc32c digest;
  if (data_digest_) digest.add(data);
  send_trailer(data.size(), digest);
}

void Channel::send(Header header, std::span<Slice>& slices, size_t length) {
  if (!open()) {
    slices = {};
    return;
  }
  send_header(header, length);
  Crc32c digest;
  for (size_t left = length; left > 0;) {
    Slice& next = slices.front();
    const size_t taken = std::min(left, next.size());
    if (data_digest_) digest.add(next.bytes().first(taken));
    if (taken == next.size()) {
      writer_.add(std::move(next));
      slices = slices.subspan(1);
    } else {
      writer_.add(next.part(0, taken));
      next = next.part(taken, next.size() - taken);
    }
    left -= taken;
  }
  send_trailer(length, digest);
}

void Channel::send_header(Header& header, size_t data_length) {
  header.set(kDataLength, data_length);
  sequence_.stamp(header, carries_status(header));
  writer_.add_copy(header.bytes());
  if (header_digest_) writer_.add_copy(wire_form(Crc32c().add(header.bytes())));
}

void Channel::send_trailer(size_t data_length, Crc32c digest) {
  const Bytes padding = Bytes(kPadding).first(padding_for(data_length));
  if (!padding.empty()) writer_.add_copy(padding);
  if (data_digest_ && data_length > 0) writer_.add_copy(wire_form(digest.add(padding)));
}

void Channel::reject(const Header& header, RejectReason reason) {
  Header rejection = make_header(Opcode::kReject, kNoTag);
  rejection.set(kOutcome, reason);
  send(rejection, header.bytes());
}

void Channel::close(std::string fault) {
  if (open()) fault_ = std::move(fault);
  closing_ = true;
  writer_.finish();
}

void Channel::reject_and_close(const Header& header, RejectReason reason, std::string fault) {
  reject(header, reason);
  close(std::move(fault));
}

void Channel::abort(std::string fault) {
  close(std::move(fault));
  socket_.abort();
}

Time Channel::stalled_since() const {
  return std::min(writer_.stalled_since(), std::max(segment_started_, reader_.last_input()));
}

}  // namespace splaygate::iscsi
