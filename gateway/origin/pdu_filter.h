#pragma once

#include <map>
#include <string>
#include <vector>

#include "gateway/iscsi/pdu.h"

namespace splaygate::origin {

// Follows the PDUs between libiscsi and an origin, and makes up for what libiscsi 1.19 gets wrong. That takes
// a target's failure for success, does not count a command's data, and breaks the connection over a status
// that it does not know, or when it answers a ping while data is queued.
class PduFilter : Immovable {
 public:
  // What has crossed the connection for one command.
  struct Receipt {
    uint8_t response = 0;  // unless it is 0, the status means nothing (RFC 7143, 11.4.3)
    uint8_t status = 0;
    uint64_t data_bytes = 0;  // in either direction, from the first on and without a gap
  };

  // The most that the two filters leave over, to be given to them again with what follows.
  static constexpr size_t kMaxHeaderBytes = iscsi::Header::kSize + 4;

  // Keeps `receipt` up to date until forget().
  void follow(uint32_t task_tag, Receipt& receipt) { receipts_[task_tag] = &receipt; }
  void forget(uint32_t task_tag) { receipts_.erase(task_tag); }

  // Each takes the next bytes of its direction, and returns how many of them may be passed on. The first may
  // change them. The second stops at the end of a PDU while a ping waits for its answer.
  size_t from_origin(MutableBytes bytes);
  size_t to_origin(Bytes bytes);

  // How many of the next bytes from the origin, and to it, it need not see. Those that pass it by are
  // counted.
  size_t blind_input() const { return is_login(in_.header) ? 0 : in_.bytes_left; }
  size_t blind_output() const { return out_.bytes_left; }
  void count_input(size_t bytes) { in_.bytes_left -= bytes; }
  void count_output(size_t bytes);

  // The answers to pings that may be sent after all that to_origin() has let pass.
  std::vector<uint8_t> take_answers();
  bool owes_answers() const { return !pings_.empty(); }

  // Why the origin's bytes make no sense. Empty while they do.
  const std::string& fault() const { return fault_; }

 private:
  // The PDU that is passing.
  struct Position {
    iscsi::Header header;
    size_t bytes_left = 0;  // after its header
  };

  static bool is_login(const iscsi::Header& header);
  size_t begin_pdu(Bytes bytes, Position& position) const;
  void inspect(MutableBytes raw);
  bool amend(iscsi::Header& header);
  void note_sent(const iscsi::Header& header);
  Receipt* receipt_of(const iscsi::Header& header) const;

  Position in_;
  Position out_;
  std::map<uint32_t, Receipt*> receipts_;
  std::vector<iscsi::Header> pings_;
  uint32_t next_command_number_ = 0;
  std::string login_keys_ = std::string(1, '\0');  // the origin's, each after a NUL
  bool has_digests_ = false;
  std::string fault_;
};

}  // namespace splaygate::origin
