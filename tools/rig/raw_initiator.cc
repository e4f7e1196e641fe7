#include "tools/rig/raw_initiator.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include <random>

#include "base/crc32c.h"
#include "base/extent.h"
#include "gateway/iscsi/text_keys.h"
#include "gateway/scsi/lun.h"
#include "tools/rig/ports.h"

namespace splaygate::rig {
namespace {

using iscsi::Header;
using iscsi::Opcode;

constexpr timeval kPatience{45, 0};
constexpr size_t kInputBytes = 600 * kKiB;

std::array<uint8_t, 4> digest_of(Bytes bytes) {
  return std::bit_cast<std::array<uint8_t, 4>>(Crc32c().add(bytes).value());
}

// Takes a header or a padded segment from `rest`, with its digest if it has one.
Bytes take_part(Bytes& rest, size_t length, bool has_digest) {
  const Bytes part = rest.first(length);
  rest = rest.subspan(length);
  if (has_digest && length > 0) {
    if (text_of(digest_of(part)) != text_of(rest.first(4)))
      throw std::runtime_error("the target sent a wrong digest");
    rest = rest.subspan(4);
  }
  return part;
}

size_t padded(size_t length) { return length + iscsi::padding_for(length); }

}  // namespace

Keys RawInitiator::Pdu::keys() const {
  const std::vector<iscsi::KeyValue> pairs = iscsi::parse_keys(text_of(data)).value();
  Keys keys;
  for (const iscsi::KeyValue pair : pairs) keys.emplace(pair.key, pair.value);
  return keys;
}

RawInitiator::RawInitiator(const Lun& lun) : RawInitiator(lun, connect_to(lun.port)) {}

RawInitiator::RawInitiator(Lun lun, io::Fd socket)
    : isid((uint64_t{0x80} << 40) | std::random_device()()),
      lun_(std::move(lun)),
      socket_(std::move(socket)),
      input_(kInputBytes) {
  if (!socket_) throw std::runtime_error("cannot connect to " + lun_.url());
  setsockopt(socket_.get(), SOL_SOCKET, SO_RCVTIMEO, &kPatience, sizeof kPatience);
}

Keys RawInitiator::log_in(const Keys& offers) {
  Keys keys = offers;
  keys.merge(names());
  keys.merge(Keys{{"HeaderDigest", "None"},
                  {"DataDigest", "None"},
                  {"MaxRecvDataSegmentLength", "262144"},
                  {"MaxBurstLength", "1048576"}});
  queue(login_request(iscsi::login::Stage::kOperational, iscsi::login::Stage::kFullFeature), keys);
  const Pdu response = expect(Opcode::kLoginResponse);
  if (const uint16_t status = response.header.get(iscsi::login::kStatus);
      status != 0 || !response.header.get(iscsi::login::kTransit)) {
    throw std::runtime_error(fmt::format("the login was refused with {:04x}", status));
  }
  Keys answers = response.keys();
  header_digest_ = answers["HeaderDigest"] == "CRC32C";
  data_digest_ = answers["DataDigest"] == "CRC32C";
  return answers;
}

Keys RawInitiator::names() const {
  if (lun_.target.empty()) return {{"InitiatorName", "iqn.2026-12.test:raw"}, {"SessionType", "Discovery"}};
  return {{"InitiatorName", "iqn.2026-12.test:raw"}, {"SessionType", "Normal"}, {"TargetName", lun_.target}};
}

Header RawInitiator::login_request(iscsi::login::Stage current,
                                   std::optional<iscsi::login::Stage> next) const {
  Header header = iscsi::make_header(Opcode::kLogin, 0);
  header.set(iscsi::kImmediate, true);
  header.set(iscsi::login::kTransit, next.has_value());
  header.set(iscsi::login::kCurrentStage, current);
  if (next) header.set(iscsi::login::kNextStage, *next);
  header.set(iscsi::login::kIsid, isid);
  header.set(iscsi::kCmdSn, command_number);
  return header;
}

Header RawInitiator::request(Opcode opcode, bool immediate) {
  Header header = iscsi::make_header(opcode, ++last_tag_);
  header.set(iscsi::kImmediate, immediate);
  header.set(iscsi::kLun, scsi::address_of(lun_.number));
  header.set(iscsi::kTransferTag, iscsi::kNoTag);
  header.set(iscsi::kCmdSn, immediate ? command_number : command_number++);
  return header;
}

Header RawInitiator::command(const scsi::Cdb& cdb, uint64_t expected_bytes) {
  const bool writes = scsi::Opcode{cdb.get(scsi::kOpcode)} == scsi::Opcode::kWrite16;
  Header header = request(Opcode::kCommand);
  header.set(iscsi::command::kWrites, writes);
  header.set(iscsi::command::kReads, !writes && expected_bytes > 0);
  header.set(iscsi::command::kAttribute, iscsi::command::Attribute::kSimple);
  header.set(iscsi::command::kExpectedLength, expected_bytes);
  header.set(iscsi::command::kCdb, cdb.bytes());
  return header;
}

void RawInitiator::queue(Header header, Bytes data) {
  header.set(iscsi::kDataLength, data.size());
  header.set(iscsi::kExpStatSn, status_number_);
  append(output_, header.bytes());
  if (header_digest_) append(output_, digest_of(header.bytes()));
  if (data.empty()) return;
  const size_t start = output_.size();
  append(output_, data);
  output_.resize(start + padded(data.size()));
  if (data_digest_) append(output_, digest_of(Bytes(output_).subspan(start)));
}

void RawInitiator::queue(Header header, const Keys& keys) {
  std::string text;
  for (const auto& [key, value] : keys) iscsi::add_key(text, key, value);
  queue(header, bytes_of(text));
}

// If the target has gone, the next receive() says so.
void RawInitiator::flush() {
  if (!output_.empty()) send(socket_.get(), output_.data(), output_.size(), MSG_NOSIGNAL);
  output_.clear();
}

size_t RawInitiator::next_pdu_bytes() const {
  if (end_ - begin_ < Header::kSize) return Header::kSize;
  const size_t length = Header(Bytes(input_).subspan(begin_)).get(iscsi::kDataLength);
  return Header::kSize + (header_digest_ ? 4 : 0) + padded(length) + (data_digest_ && length > 0 ? 4 : 0);
}

std::optional<RawInitiator::Pdu> RawInitiator::receive() {
  while (!has_whole_pdu()) {
    flush();
    std::memmove(input_.data(), input_.data() + begin_, end_ - begin_);
    end_ -= std::exchange(begin_, 0);
    const ssize_t count = recv(socket_.get(), &input_[end_], input_.size() - end_, 0);
    if (count < 0 && errno == EAGAIN) throw std::runtime_error(lun_.url() + " does not answer");
    if (count <= 0) return std::nullopt;
    end_ += static_cast<size_t>(count);
  }
  Bytes rest = Bytes(input_).subspan(begin_);
  begin_ += next_pdu_bytes();
  const Header header(take_part(rest, Header::kSize, header_digest_));
  const size_t length = header.get(iscsi::kDataLength);
  max_command_number = header.get(iscsi::kMaxCmdSn);
  const Opcode opcode = iscsi::opcode_of(header);
  if (opcode == Opcode::kDataIn ? header.get(iscsi::transfer::kHasStatus)
                                : opcode != Opcode::kReadyToTransfer)
    status_number_ = header.get(iscsi::kStatSn) + 1;
  return Pdu{header, take_part(rest, padded(length), data_digest_).first(length)};
}

RawInitiator::Pdu RawInitiator::expect(Opcode opcode) {
  const std::optional<Pdu> pdu = receive();
  if (!pdu) throw std::runtime_error("the target closed the connection");
  if (iscsi::opcode_of(pdu->header) != opcode) {
    throw std::runtime_error(fmt::format("got the opcode {:02x}, not {:02x}", pdu->header.get(iscsi::kOpcode),
                                         static_cast<int>(opcode)));
  }
  return *pdu;
}

scsi::Cdb transfer_cdb(scsi::Opcode opcode, uint64_t first_sector, uint64_t sectors) {
  scsi::Cdb cdb;
  cdb.set(scsi::kOpcode, opcode);
  cdb.set(scsi::kLba16, first_sector);
  cdb.set(scsi::kCount16, sectors);
  return cdb;
}

}  // namespace splaygate::rig
