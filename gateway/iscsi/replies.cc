#include "gateway/iscsi/replies.h"
#include "base/block/device.h"

namespace splaygate::iscsi {
namespace {

void set_status(Header& header, const Header& request, const scsi::Reply& reply) {
  header.set(transfer::kStatus, reply.status);
  const bool transfers = request.get(command::kReads) || request.get(command::kWrites);
  const uint64_t expected = transfers ? request.get(command::kExpectedLength) : 0;
  if (reply.transfer_bytes == expected) return;
  header.set(transfer::kOverflow, reply.transfer_bytes > expected);
  header.set(transfer::kUnderflow, reply.transfer_bytes < expected);
  header.set(transfer::kResidual,
             std::max(expected, reply.transfer_bytes) - std::min(expected, reply.transfer_bytes));
}

void send_response(Channel& channel, const Header& request, const scsi::Reply& reply, Sent sent) {
  Header header = make_header(Opcode::kResponse, request.get(kTaskTag));
  set_status(header, request, reply);
  header.set(transfer::kDataSn, sent.pdus);
  std::vector<uint8_t> data;
  if (!reply.sense.empty()) {
    Record<2> length;
    length.set(Field<0, 2>{}, reply.sense.size());
    data = joined(length.bytes(), reply.sense.bytes());
  }
  channel.send(header, data);
}

}  // namespace

void send_data_in(Channel& channel, const Parameters& parameters, const Header& request, scsi::Reply& reply,
                  Sent& sent, size_t bytes) {
  const size_t total = sent.data_bytes + size_of(reply.data_in);
  const size_t end = std::min(total, sent.data_bytes + bytes);
  std::span<Slice> slices = reply.data_in;
  while (sent.data_bytes < end) {
    const size_t burst_left = parameters.max_burst - sent.data_bytes % parameters.max_burst;
    const size_t length = std::min({end - sent.data_bytes, burst_left, size_t{parameters.max_send_segment}});
    Header header = make_header(Opcode::kDataIn, request.get(kTaskTag));
    header.set(kTransferTag, kNoTag);
    header.set(transfer::kDataSn, sent.pdus++);
    header.set(transfer::kOffset, sent.data_bytes);
    sent.data_bytes += static_cast<uint32_t>(length);
    header.set(kFinal, sent.data_bytes == total || length == burst_left);
    if (sent.data_bytes == total) {
      header.set(transfer::kHasStatus, true);
      set_status(header, request, reply);
    }
    channel.send(header, slices, length);
  }
  reply.data_in.erase(reply.data_in.begin(), reply.data_in.end() - static_cast<ptrdiff_t>(slices.size()));
}

void send_reply(Channel& channel, const Parameters& parameters, const Header& request, scsi::Reply& reply,
                Sent sent) {
  if (reply.data_in.empty()) {
    send_response(channel, request, reply, sent);
  } else {
    send_data_in(channel, parameters, request, reply, sent, kMaxTransferBytes);
  }
  reply.reset();
}

void send_window(Channel& channel) {
  Header header = make_header(Opcode::kNopIn, kNoTag);
  header.set(kTransferTag, kNoTag);
  channel.send(header);
}

}  // namespace splaygate::iscsi
