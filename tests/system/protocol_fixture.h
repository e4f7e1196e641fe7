#pragma once

#include "tests/system/fixture.h"
#include "tools/rig/raw_initiator.h"
#include "tools/rig/relay.h"

namespace splaygate::test {

// Ways to make PDUs, and to check what comes back.
class PduScript : public testing::Test {
 protected:
  using Header = iscsi::Header;
  using Opcode = iscsi::Opcode;

  static Header transfer(rig::RawInitiator& initiator, scsi::Opcode opcode, Extent range) {
    return initiator.command(rig::transfer_cdb(opcode, range.offset / 512, range.length / 512), range.length);
  }
  static Header read(rig::RawInitiator& initiator, Extent range) {
    return transfer(initiator, scsi::Opcode::kRead16, range);
  }
  static Header write(rig::RawInitiator& initiator, Extent range) {
    return transfer(initiator, scsi::Opcode::kWrite16, range);
  }

  static Header data_out(const Header& command, uint32_t transfer_tag, uint32_t number, uint64_t offset,
                         bool last) {
    Header header = iscsi::make_header(Opcode::kDataOut, command.get(iscsi::kTaskTag));
    header.set(iscsi::kFinal, last);
    header.set(iscsi::kTransferTag, transfer_tag);
    header.set(iscsi::transfer::kDataSn, number);
    header.set(iscsi::transfer::kOffset, offset);
    return header;
  }

  static int status_of_next(rig::RawInitiator& initiator) {
    return initiator.expect(Opcode::kResponse).header.get(iscsi::transfer::kStatus);
  }

  // Throws unless the ping's answer is the next thing that the target sends.
  static void expect_nothing_pending(rig::RawInitiator& initiator) {
    initiator.queue(initiator.request(Opcode::kNopOut, true));
    initiator.expect(Opcode::kNopIn);
  }

  static bool is_closed(rig::RawInitiator& initiator) {
    std::optional<rig::RawInitiator::Pdu> pdu = initiator.receive();
    if (pdu && iscsi::opcode_of(pdu->header) == Opcode::kReject) pdu = initiator.receive();
    return !pdu;
  }
};

// A gateway for scripted PDUs, with an origin that can be held up.
class Protocol : public PduScript {
 protected:
  rig::RawInitiator logged_in(const rig::Keys& offers = {}) const {
    rig::RawInitiator initiator(gateway.lun());
    initiator.log_in(offers);
    return initiator;
  }

  rig::Tgt tgt{{}};
  rig::Relay link{tgt.lun().port, 0ms};
  TestGateway gateway{rig::Gateway::one_volume(tgt.lun().via(link.port()).url(), 8 * kMiB, "prefetch: off")};
};

}  // namespace splaygate::test
