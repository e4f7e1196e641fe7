#include "gateway/origin/pdu_filter.h"

#include "base/crc32c.h"
#include "base/extent.h"
#include "gateway/scsi/protocol.h"

namespace splaygate::origin {
namespace {

using namespace std::string_view_literals;
using iscsi::Header;
using iscsi::opcode_of;
using PduType = iscsi::Opcode;

constexpr size_t kMaxLoginKeyBytes = 64 * kKiB;
constexpr size_t kMaxUnansweredPings = 64;
constexpr Field<2, 1> kResponse;
constexpr std::string_view kDigestsAgreed = "\0HeaderDigest=CRC32C"sv;

std::array<uint8_t, 4> digest_of(const Header& header) {
  return std::bit_cast<std::array<uint8_t, 4>>(Crc32c().add(header.bytes()).value());
}

// Data counts only if it follows on from what has come before.
void count_data(PduFilter::Receipt& receipt, uint64_t offset, const Header& header) {
  if (offset == receipt.data_bytes) receipt.data_bytes += header.get(iscsi::kDataLength);
}

}  // namespace

bool PduFilter::is_login(const Header& header) {
  return opcode_of(header) == PduType::kLogin || opcode_of(header) == PduType::kLoginResponse;
}

// Returns the size of the header with its digest, or 0 if that is not all there.
size_t PduFilter::begin_pdu(Bytes bytes, Position& position) const {
  const Header header(bytes);
  const size_t header_bytes = has_digests_ && !is_login(header) ? kMaxHeaderBytes : Header::kSize;
  if (bytes.size() < header_bytes) return 0;
  const size_t data_bytes = header.get(iscsi::kDataLength);
  position = {header, data_bytes + iscsi::padding_for(data_bytes)};
  return header_bytes;
}

size_t PduFilter::from_origin(MutableBytes bytes) {
  MutableBytes rest = bytes;
  while (!rest.empty()) {
    const bool at_header = in_.bytes_left == 0;
    const size_t size = at_header ? begin_pdu(rest, in_) : std::min(in_.bytes_left, rest.size());
    if (size == 0) break;
    if (at_header) {
      inspect(rest.first(size));
      if (!fault_.empty()) break;
    } else {
      in_.bytes_left -= size;
    }
    if (!at_header && is_login(in_.header) && login_keys_.size() < kMaxLoginKeyBytes) {
      login_keys_ += text_of(rest.first(size));
      has_digests_ = login_keys_.find(kDigestsAgreed) != std::string::npos;
    }
    rest = rest.subspan(size);
  }
  return bytes.size() - rest.size();
}

void PduFilter::inspect(MutableBytes raw) {
  Header header(raw);
  const MutableBytes digest = raw.subspan(Header::kSize);
  if (!digest.empty() && !std::ranges::equal(digest, digest_of(header))) {
    fault_ = "a header's digest is wrong";
  } else if (header.get(iscsi::kExtraHeaderWords) != 0) {
    fault_ = "a header is longer than a target's can be";
  } else if (amend(header)) {
    std::ranges::copy(header.bytes(), raw.begin());
    if (!digest.empty()) std::ranges::copy(digest_of(header), digest.begin());
  }
}

// Notes what an origin's header says. Returns whether it has changed it for libiscsi.
bool PduFilter::amend(Header& header) {
  const PduType type = opcode_of(header);
  if (type == PduType::kNopIn && header.get(iscsi::kTransferTag) != iscsi::kNoTag) {
    if (pings_.size() < kMaxUnansweredPings) pings_.push_back(header);
    // It asks for no answer then, and still moves the command window.
    header.set(iscsi::kTransferTag, iscsi::kNoTag);
    return true;
  }

  Receipt* receipt = type == PduType::kDataIn || type == PduType::kResponse ? receipt_of(header) : nullptr;
  if (receipt == nullptr) return false;
  if (type == PduType::kDataIn) {
    count_data(*receipt, header.get(iscsi::transfer::kOffset), header);
    if (!header.get(iscsi::transfer::kHasStatus)) return false;
  } else {
    receipt->response = header.get(kResponse);
  }
  receipt->status = header.get(iscsi::transfer::kStatus);
  const bool has_sense = type == PduType::kResponse && header.get(iscsi::kDataLength) > 0 &&
                         scsi::StatusCode{receipt->status} == scsi::StatusCode::kCheckCondition;
  if (has_sense || scsi::StatusCode{receipt->status} == scsi::StatusCode::kGood) return false;
  // With this one libiscsi ends the command, and does no more.
  header.set(iscsi::transfer::kStatus, scsi::StatusCode::kBusy);
  return true;
}

size_t PduFilter::to_origin(Bytes bytes) {
  Bytes rest = bytes;
  while (!rest.empty()) {
    const bool at_header = out_.bytes_left == 0;
    if (at_header && owes_answers()) break;
    const size_t size = at_header ? begin_pdu(rest, out_) : std::min(out_.bytes_left, rest.size());
    if (size == 0) break;
    count_output(at_header ? 0 : size);
    rest = rest.subspan(size);
  }
  return bytes.size() - rest.size();
}

void PduFilter::count_output(size_t bytes) {
  out_.bytes_left -= bytes;
  if (out_.bytes_left == 0) note_sent(out_.header);
}

void PduFilter::note_sent(const Header& header) {
  const PduType type = opcode_of(header);
  if (type != PduType::kDataOut)
    next_command_number_ = header.get(iscsi::kCmdSn) + (header.get(iscsi::kImmediate) ? 0 : 1);
  Receipt* receipt = type == PduType::kDataOut || type == PduType::kCommand ? receipt_of(header) : nullptr;
  if (receipt != nullptr)
    count_data(*receipt, type == PduType::kDataOut ? header.get(iscsi::transfer::kOffset) : 0, header);
}

// RFC 7143, 11.18.
std::vector<uint8_t> PduFilter::take_answers() {
  std::vector<uint8_t> answers;
  if (out_.bytes_left > 0) return answers;
  for (const Header& ping : std::exchange(pings_, {})) {
    Header answer = iscsi::make_header(PduType::kNopOut, iscsi::kNoTag);
    answer.set(iscsi::kImmediate, true);
    answer.set(iscsi::kLun, ping.get(iscsi::kLun));
    answer.set(iscsi::kTransferTag, ping.get(iscsi::kTransferTag));
    answer.set(iscsi::kCmdSn, next_command_number_);
    answer.set(iscsi::kExpStatSn, ping.get(iscsi::kStatSn));
    append(answers, answer.bytes());
    if (has_digests_) append(answers, digest_of(answer));
  }
  return answers;
}

PduFilter::Receipt* PduFilter::receipt_of(const Header& header) const {
  const auto found = receipts_.find(header.get(iscsi::kTaskTag));
  return found != receipts_.end() ? found->second : nullptr;
}

}  // namespace splaygate::origin
