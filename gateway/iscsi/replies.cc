#include "gateway/iscsi/replies.h"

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

void send_data_in(Channel& channel, const Parameters& parameters, const Header& request, scsi::Reply& reply) {
  const size_t total = size_of(reply.data_in);
  std::span<Slice> slices = reply.data_in;
  size_t burst_left = parameters.max_burst;
  uint32_t number = 0;
  for (size_t offset = 0; offset < total;) {
    const size_t length = std::min({total - offset, burst_left, size_t{parameters.max_send_segment}});
    Header header = make_header(Opcode::kDataIn, request.get(kTaskTag));
    header.set(kTransferTag, kNoTag);
    header.set(transfer::kDataSn, number++);
    header.set(transfer::kOffset, offset);
    offset += length;
    burst_left -= length;
    header.set(kFinal, offset == total || burst_left == 0);
    if (burst_left == 0) burst_left = parameters.max_burst;
    if (offset == total) {
      header.set(transfer::kHasStatus, true);
      set_status(header, request, reply);
    }
    channel.send(header, slices, length);
  }
}

void send_response(Channel& channel, const Header& request, const scsi::Reply& reply, uint32_t r2ts_sent) {
  Header header = make_header(Opcode::kResponse, request.get(kTaskTag));
  set_status(header, request, reply);
  header.set(transfer::kDataSn, r2ts_sent);
  std::vector<uint8_t> data;
  if (!reply.sense.empty()) {
    Record<2> length;
    length.set(Field<0, 2>{}, reply.sense.size());
    append(data, length.bytes());
    append(data, reply.sense.bytes());
  }
  channel.send(header, data);
}

}  // namespace

void send_reply(Channel& channel, const Parameters& parameters, const Header& request, scsi::Reply& reply,
                uint32_t r2ts_sent) {
  if (reply.data_in.empty()) {
    send_response(channel, request, reply, r2ts_sent);
  } else {
    send_data_in(channel, parameters, request, reply);
  }
  reply.reset();
}

void send_window(Channel& channel) {
  Header header = make_header(Opcode::kNopIn, kNoTag);
  header.set(kTransferTag, kNoTag);
  channel.send(header);
}

}  // namespace splaygate::iscsi
