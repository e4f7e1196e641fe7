#pragma once

#include <list>
#include <set>
#include "base/hash.h"
#include "base/text.h"
#include "blockcache/volume/write_order.h"
#include "gateway/scsi/lun.h"
#include "gateway/scsi/nexus.h"
#include "tests/support/hex.h"
#include "tests/support/memory_disk.h"
#include "tests/support/simulated_time.h"
#include "tests/support/test_unit.h"

namespace splaygate::test {

// A 1 MiB disk as LUNs 1 and 300.
class ScsiDisk : public testing::Test {
 protected:
  struct Running {
    explicit Running(Scheduler& scheduler) : gate(scheduler) {}
    scsi::Command command;
    scsi::Reply reply;
    scsi::Progress progress;
    Gate gate;
  };

  // Without data to send, it has room for data to come.
  static void start(Running& running, scsi::Nexus& via, uint16_t lun, const std::string& cdb,
                    const std::optional<Data>& data_out) {
    running.command = {.lun = scsi::address_of(lun),
                       .cdb = scsi::Cdb(from_hex(cdb)),
                       .data_in_limit = data_out ? 0 : uint32_t{kMaxTransferBytes},
                       .data_out = Slice::copy_of(data_out.value_or(Data()))};
    running.gate.spawn(via.execute(running.command, running.reply, running.progress));
  }

  // Returns the data in hex, or "sense KK/AAQQ", or "status SS".
  std::string run_on(scsi::Nexus& via, uint16_t lun, const std::string& cdb,
                     const std::optional<Data>& data_out = {}) {
    Running running(scheduler);
    start(running, via, lun, cdb, data_out);
    run_clock(scheduler);
    const scsi::Reply& reply = running.reply;
    if (reply.status == scsi::StatusCode::kGood) return hex(data_of(reply.data_in));
    if (reply.sense.empty()) return fmt::format("status {:02x}", static_cast<int>(reply.status));
    last_sense = hex(reply.sense.bytes());
    const bool descriptor = last_sense.starts_with("72");
    return fmt::format("sense {}/{}", last_sense.substr(descriptor ? 2 : 4, 2),
                       last_sense.substr(descriptor ? 4 : 24, 4));
  }
  std::string run(const std::string& cdb, const std::optional<Data>& data_out = {}) {
    return run_on(nexus, 1, cdb, data_out);
  }
  std::string run_without_data(const std::string& cdb) { return run(cdb, Data()); }

  scsi::Client client_named(const std::string& name) {
    return {{name + ",i,0x000000000001", "iqn.t"}, hash_text(name), [this, name](const scsi::LogicalUnit&) {
              aborted.insert(name);
            }};
  }

  Scheduler scheduler;
  MemoryDisk origin{scheduler, kMiB};
  ConditionCheck conditions{origin};
  blockcache::WriteOrder order{scheduler, conditions, std::chrono::hours(1)};
  bool exclusive = true;
  TestUnit rig{scheduler, order, {"projects", false, [this] { return exclusive; }}};
  scsi::LogicalUnit& unit = rig.unit;
  scsi::LunMap luns{{1, {&unit}}, {300, {&unit}}};
  scsi::Nexus nexus{scheduler, luns, client_named("main")};
  std::set<std::string> aborted;
  std::string last_sense;
};

}  // namespace splaygate::test
