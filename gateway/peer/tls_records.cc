#include "gateway/peer/tls_records.h"

#include "base/record.h"

namespace splaygate::peer {
namespace {

using RecordHeader = Record<RecordCipher::kHeaderBytes>;
constexpr Field<0, 1> kOuterType;
constexpr Field<1, 2> kLegacyVersion;
constexpr Field<3, 2> kSealedLength;

constexpr uint8_t kHandshakeType = 22;
constexpr uint8_t kDataType = 23;
constexpr size_t kMaxContentBytes = 16 * kKiB;
// The content's type follows it, and then the tag.
constexpr size_t kTrailerBytes = 1 + RecordCipher::kTagBytes;

// The last byte says whether the other end is to renew its key too.
constexpr std::array<uint8_t, 5> kKeyUpdate{24, 0, 0, 1, 0};
constexpr std::array<uint8_t, 5> kKeyUpdateWithRequest{24, 0, 0, 1, 1};

Buffer record_for(size_t content_bytes) {
  return Buffer(RecordHeader::kSize + content_bytes + kTrailerBytes);
}

MutableBytes content_of(Buffer& record) {
  return record.bytes().first(record.size() - kTrailerBytes).subspan(RecordHeader::kSize);
}

}  // namespace

TlsRecords::TlsRecords(const TlsHandshake& handshake, io::Reader& input, io::Writer& output)
    : input_(input),
      output_(output),
      records_per_key_(handshake.records_per_key()),
      sealer_(handshake.own_secret(), RecordCipher::Use::kSeal),
      opener_(handshake.peer_secret(), RecordCipher::Use::kOpen) {}

void TlsRecords::write(Bytes first, const Gather& rest) {
  auto next = rest.begin();
  Bytes piece = first;
  for (size_t left = first.size() + size_of(rest); left > 0;) {
    if (renewal_requested_ || sealer_.records_under_key() >= records_per_key_) renew_own_key();
    Buffer record = record_for(std::min(left, kMaxContentBytes));
    for (MutableBytes room = content_of(record); !room.empty();) {
      if (piece.empty()) piece = next++->bytes();
      const size_t taken = std::min(piece.size(), room.size());
      std::copy_n(piece.begin(), taken, room.begin());
      piece = piece.subspan(taken);
      room = room.subspan(taken);
      left -= taken;
    }
    send_record(std::move(record), kDataType);
  }
}

void TlsRecords::send_record(Buffer record, uint8_t type) {
  RecordHeader header;
  header.set(kOuterType, kDataType);
  header.set(kLegacyVersion, 0x0303);
  header.set(kSealedLength, record.size() - RecordHeader::kSize);
  std::ranges::copy(header.bytes(), record.bytes().begin());
  record.bytes().last(kTrailerBytes).front() = type;
  sealer_.seal(record.bytes());
  output_.add(std::move(record).freeze());
}

void TlsRecords::renew_own_key() {
  Buffer record = record_for(kKeyUpdate.size());
  std::ranges::copy(kKeyUpdate, content_of(record).begin());
  send_record(std::move(record), kHandshakeType);
  sealer_.renew();
  renewal_requested_ = false;
}

TlsProgress TlsRecords::read(MutableBytes& into) {
  while (!failed_ && !into.empty()) {
    if (unread_.empty()) {
      const TlsProgress progress = receive_record();
      if (progress == TlsProgress::kNeedsInput) return progress;
      failed_ = progress == TlsProgress::kFailed;
    }
    const Slice taken = take_if_at_hand(std::min(into.size(), unread_.size()));
    std::copy_n(taken.bytes().begin(), taken.size(), into.begin());
    into = into.subspan(taken.size());
  }
  return failed_ ? TlsProgress::kFailed : TlsProgress::kDone;
}

Slice TlsRecords::take_if_at_hand(size_t size) {
  if (size >= unread_.size()) return size == unread_.size() ? std::move(unread_) : Slice();
  Slice taken = unread_.part(0, size);
  unread_ = unread_.part(size, unread_.size() - size);
  return taken;
}

TlsProgress TlsRecords::receive_record() {
  if (arriving_.size() == 0) {
    if (input_.buffered().size() < RecordHeader::kSize) return TlsProgress::kNeedsInput;
    // The rest of the header is covered by the tag.
    const size_t length = RecordHeader(input_.buffered()).get(kSealedLength);
    if (length < kTrailerBytes || length > kMaxContentBytes + kTrailerBytes) return TlsProgress::kFailed;
    arriving_ = Buffer(RecordHeader::kSize + length);
    missing_ = arriving_.bytes();
  }
  if (!input_.take_arrived(missing_)) return TlsProgress::kNeedsInput;
  Buffer record = std::exchange(arriving_, {});
  if (!opener_.open(record.bytes())) return TlsProgress::kFailed;
  const size_t text_bytes = record.size() - RecordHeader::kSize - RecordCipher::kTagBytes;
  return accept(std::move(record).freeze().part(RecordHeader::kSize, text_bytes)) ? TlsProgress::kDone
                                                                                  : TlsProgress::kFailed;
}

// No node gives out tickets or asks for certificates, and any alert ends the connection.
bool TlsRecords::accept(const Slice& text) {
  size_t type_at = text.size() - 1;
  while (type_at > 0 && text.bytes()[type_at] == 0) --type_at;
  const uint8_t type = text.bytes()[type_at];
  Slice content = text.part(0, type_at);
  if (type == kDataType) {
    unread_ = std::move(content);
    return true;
  }
  const bool requests = std::ranges::equal(content.bytes(), kKeyUpdateWithRequest);
  if (type != kHandshakeType || !(requests || std::ranges::equal(content.bytes(), kKeyUpdate))) return false;
  opener_.renew();
  renewal_requested_ = renewal_requested_ || requests;
  return true;
}

}  // namespace splaygate::peer
