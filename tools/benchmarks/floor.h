#pragma once

#include <thread>

#include "base/mapping.h"
#include "gateway/iscsi/pdu.h"
#include "tools/rig/lun.h"
#include "tools/rig/ports.h"

namespace splaygate::bench {

// As little iSCSI as the rig's load needs. The first takes a whole PDU off the front of `input`, if it has
// one.
std::optional<iscsi::Header> take_request(Bytes& input);
Extent range_read_by(const iscsi::Header& request);
iscsi::Header answer_to(const iscsi::Header& request, uint32_t status_number);

// The limit for a target: a thread that answers reads from a flat array, with no index and no checks.
// It serves one session at a time, and only what the rig's load sends.
class Floor : Immovable {
 public:
  explicit Floor(uint64_t bytes);
  ~Floor();

  rig::Lun lun() const { return {port_.number(), "iqn.2026-12.test:floor", 0}; }

 private:
  void serve(int socket) const;

  Mapping disk_;
  rig::Port port_;
  io::Fd listener_;
  std::thread thread_;
};

}  // namespace splaygate::bench
