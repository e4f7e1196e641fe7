#pragma once

#include "base/text.h"
#include "gateway/scsi/lun.h"
#include "gateway/scsi/nexus.h"
#include "tests/support/memory_disk.h"
#include "tests/support/simulated_time.h"

namespace splaygate::test {

// Commands and answers are spelt out in hex, so that the tests do not share the product's field tables.
inline Data from_hex(std::string text) {
  std::erase(text, ' ');
  Data data;
  for (size_t at = 0; at < text.size(); at += 2)
    data.push_back(static_cast<uint8_t>(parse_number(text.substr(at, 2), 16).value()));
  return data;
}

inline std::string squeezed(const std::string& hex_text) { return hex(from_hex(hex_text)); }

// A 1 MiB disk as LUNs 1 and 300.
class ScsiDisk : public testing::Test {
 protected:
  // Returns the data in hex, or "sense KK/AAQQ", or "status SS".
  std::string run_on(scsi::Nexus& via, uint16_t lun, const std::string& cdb, const Data& data_out = {}) {
    const scsi::Command command{.lun = scsi::address_of(lun),
                                .cdb = scsi::Cdb(from_hex(cdb)),
                                .data_in_limit = data_out.empty() ? uint32_t{kMaxTransferBytes} : 0,
                                .data_out = Slice::copy_of(data_out)};
    scsi::Reply reply;
    Gate gate(scheduler);
    gate.spawn(via.execute(command, reply));
    run_clock(scheduler);
    if (reply.status == scsi::StatusCode::kGood) return hex(data_of(reply.data_in));
    if (reply.sense.empty()) return fmt::format("status {:02x}", static_cast<int>(reply.status));
    return fmt::format("sense {}/{}", hex(reply.sense.bytes().subspan(2, 1)),
                       hex(reply.sense.bytes().subspan(12, 2)));
  }
  std::string run(const std::string& cdb, const Data& data_out = {}) {
    return run_on(nexus, 1, cdb, data_out);
  }

  Scheduler scheduler;
  MemoryDisk origin{scheduler, kMiB};
  scsi::LogicalUnit unit{"projects", origin, false};
  scsi::LunMap luns{{1, &unit}, {300, &unit}};
  scsi::Nexus nexus{scheduler, luns, 1};
};

}  // namespace splaygate::test
