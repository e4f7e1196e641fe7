#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "gateway/io/fd.h"
#include "gateway/iscsi/pdu.h"
#include "gateway/scsi/protocol.h"
#include "tools/rig/lun.h"

namespace splaygate::rig {

using Keys = std::map<std::string, std::string>;

// An initiator that sends whatever PDUs it is given, in batches, over a blocking socket.
class RawInitiator {
 public:
  struct Pdu {
    Keys keys() const;

    iscsi::Header header;
    Bytes data;  // valid until the next receive()
  };

  explicit RawInitiator(const Lun& lun);
  RawInitiator(Lun lun, io::Fd socket);

  // Goes straight to the operational stage, and returns the target's keys. Throws if it is refused.
  Keys log_in(const Keys& offers = {});
  // The names that a normal login starts with.
  Keys names() const;
  iscsi::Header login_request(iscsi::login::Stage current, std::optional<iscsi::login::Stage> next) const;

  // With a new task tag and the next command number.
  iscsi::Header request(iscsi::Opcode opcode, bool immediate = false);
  // Its direction is that of the CDB's opcode: out for a write, and otherwise in.
  iscsi::Header command(const scsi::Cdb& cdb, uint64_t expected_bytes);

  // Nothing leaves before flush() or receive().
  void queue(iscsi::Header header, Bytes data = {});
  void queue(iscsi::Header header, const Keys& keys);
  std::vector<uint8_t>& output() { return output_; }
  void flush();

  // Empty if the target has closed the connection. Throws if it stays silent, or a digest is wrong.
  std::optional<Pdu> receive();
  // Throws unless the next PDU has this opcode.
  Pdu expect(iscsi::Opcode opcode);
  bool has_whole_pdu() const { return next_pdu_bytes() <= end_ - begin_; }
  bool window_open() const { return !iscsi::precedes(max_command_number, command_number); }

  uint64_t isid;
  uint32_t command_number = 1;
  uint32_t max_command_number = 0;

 private:
  size_t next_pdu_bytes() const;

  Lun lun_;
  io::Fd socket_;
  std::vector<uint8_t> output_;
  std::vector<uint8_t> input_;
  size_t begin_ = 0;
  size_t end_ = 0;
  uint32_t last_tag_ = 0;
  uint32_t status_number_ = 0;
  bool header_digest_ = false;
  bool data_digest_ = false;
};

// A READ(16) or WRITE(16).
scsi::Cdb transfer_cdb(scsi::Opcode opcode, uint64_t first_sector, uint64_t sectors);

}  // namespace splaygate::rig
