#include <fmt/core.h>

#include <filesystem>

#include "base/text.h"
#include "tools/benchmarks/benchmarks.h"
#include "tools/rig/gateway.h"
#include "tools/rig/raw_initiator.h"
#include "tools/rig/tgt.h"
#include "tools/splaysim/simulated_node.h"
#include "tools/splaysim/trace_reader.h"

namespace splaygate::bench {
namespace {

// A trace's volumes lie side by side on one LUN.
constexpr uint64_t kBytesPerVolume = 256 * kGiB;
constexpr uint64_t kMaxTraceVolumes = 16;

void play(rig::RawInitiator& initiator, Extent range, bool is_write) {
  static const std::vector<uint8_t> kZeroes(256 * kKiB);
  const iscsi::Header command =
      initiator.command(rig::transfer_cdb(is_write ? scsi::Opcode::kWrite16 : scsi::Opcode::kRead16,
                                          range.offset / 512, range.length / 512),
                        range.length);
  initiator.queue(command);
  while (true) {
    const iscsi::Header answer = initiator.receive().value().header;
    if (iscsi::opcode_of(answer) == iscsi::Opcode::kReadyToTransfer) {
      iscsi::Header data = iscsi::make_header(iscsi::Opcode::kDataOut, command.get(iscsi::kTaskTag));
      data.set(iscsi::kTransferTag, answer.get(iscsi::kTransferTag));
      data.set(iscsi::transfer::kOffset, answer.get(iscsi::transfer::kOffset));
      initiator.queue(data, Bytes(kZeroes).first(answer.get(iscsi::transfer::kDesiredLength)));
    } else if (iscsi::opcode_of(answer) == iscsi::Opcode::kResponse ||
               answer.get(iscsi::transfer::kHasStatus)) {
      if (answer.get(iscsi::transfer::kStatus) != 0)
        throw std::runtime_error("a command of the trace failed");
      return;
    }
  }
}

}  // namespace

void replay(const std::string& trace, uint64_t memory_bytes) {
  if (!std::filesystem::exists(trace))
    return fmt::print("{} is not there, so its replay is skipped\n", trace);
  const rig::Tgt tgt({.bytes = kMaxTraceVolumes * kBytesPerVolume});
  const rig::Gateway gateway(rig::Gateway::one_volume(tgt.lun().url(), memory_bytes));
  rig::RawInitiator initiator(gateway.lun());
  initiator.log_in({{"MaxBurstLength", "262144"}});
  // As near as tgt is, since the daemon does not widen misses on loopback.
  sim::SimulatedNode simulated({.memory_bytes = memory_bytes, .round_trip = std::chrono::microseconds(1)});

  sim::TraceReader reader(trace);
  while (const std::optional<sim::Request> request = reader.next()) {
    if (request->extent.empty() ||
        (request->kind != sim::Request::Kind::kRead && request->kind != sim::Request::Kind::kWrite))
      continue;
    if (request->volume >= kMaxTraceVolumes || request->extent.end() > kBytesPerVolume)
      throw std::runtime_error("the trace's disks are too many or too large");
    simulated.serve(*request);
    const uint64_t base = request->volume * kBytesPerVolume;
    play(initiator,
         Extent::between(base + round_down(request->extent.offset, 512),
                         base + round_up(request->extent.end(), 512)),
         request->kind == sim::Request::Kind::kWrite);
  }
  const uint64_t fetched = gateway.stat("origin/reads/bytes");
  const uint64_t predicted = simulated.totals().origin_read_bytes;
  fmt::print("{} over iSCSI with {} of cache: the daemon fetched {}, and splaysim predicts {} ({:+.1f}%)\n",
             std::filesystem::path(trace).filename().string(), format_size(memory_bytes),
             format_size(fetched), format_size(predicted),
             100 * (sim::Totals::ratio(fetched, predicted) - 1));
}

}  // namespace splaygate::bench
