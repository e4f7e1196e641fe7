// SCSI commands with their parameter lists, from three initiators. The third has a read-only LUN.
//
// An input is a byte of options, and then for each command: who sends it and with what room, the CDB, and its
// data.
#include "gateway/scsi/lun.h"
#include "gateway/scsi/nexus.h"
#include "tests/fuzz/input.h"
#include "tests/fuzz/strict_disk.h"
#include "tests/support/simulated_time.h"

namespace splaygate::test {
namespace {

void run_commands(Input input) {
  Scheduler scheduler;
  const uint8_t options = input.byte();
  StrictUnit disk(scheduler, (options & 1) != 0 ? 4096 : 512);
  disk.memory.at_hand = (options & 2) != 0;
  std::array<std::optional<scsi::Nexus>, 3> initiators;
  for (size_t i = 0; i < initiators.size(); ++i) {
    initiators[i].emplace(scheduler, scsi::LunMap{{0, {&disk.lun.unit, i == 2}}},
                          scsi::Client{{fmt::format("{},i,0x0", i), "iqn.t"}, i});
  }

  while (!input.empty()) {
    const uint8_t how = input.byte();
    const size_t sender = how % 4U % 3;
    scsi::Command command{.lun = scsi::address_of(how % 4 == 3 ? 1 : 0),
                          .cdb = scsi::Cdb(input.take(16)),
                          .data_in_limit = how / 8U * how / 8U * 67,
                          .data_out = {}};
    Data data = data_of(input.run());
    if ((how & 4) != 0) data.resize(round_up(data.size(), disk.memory.info.sector_bytes));
    command.data_out = Slice::copy_of(data);

    const size_t changes = disk.memory.changes.size();
    scsi::Reply reply;
    scsi::Progress progress;
    Gate gate(scheduler);
    if (!initiators[sender]->try_execute(command, reply))
      gate.spawn(initiators[sender]->execute(command, reply, progress));
    run_clock(scheduler);
    SG_CHECK(gate.empty() && size_of(reply.data_in) <= command.data_in_limit);
    SG_CHECK((reply.status == scsi::StatusCode::kCheckCondition) == !reply.sense.empty());
    SG_CHECK(disk.memory.changes.size() == changes || (sender != 2 && progress.has_changed_a_disk));
    SG_CHECK(disk.lun.unit.reservations().is_valid());
  }
}

}  // namespace
}  // namespace splaygate::test

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {  // NOLINT(*-identifier-naming)
  splaygate::test::run_commands({data, size});
  return 0;
}
