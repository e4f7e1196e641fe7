#include "tools/benchmarks/link/probe.h"

#include <fmt/core.h>
#include <poll.h>

#include <random>

#include "base/hash.h"
#include "base/text.h"
#include "tools/benchmarks/link/data.h"

namespace splaygate::bench::link {

std::string Probe::Waits::text(Duration figure) const {
  return (cut_short ? "over " : "") + format_duration(figure);
}

Table::Row waits_row(const Probe::Waits& busy, const Probe::Waits& idle) {
  return {busy.text(busy.times.mean), busy.text(busy.times.percentile_99), idle.text(idle.times.mean),
          fmt::format("{:.2f}", seconds_of(busy.times.mean) / seconds_of(idle.times.mean)),
          fmt::format("{}{}", busy.times.requests,
                      busy.failed == 0 ? "" : fmt::format(", {} failed", busy.failed))};
}

Probe::Probe(const Office& office, uint64_t read_bytes, Office::Volume volume)
    : Probe(office, read_bytes, volume, rig::connect_to(office.lun().port)) {}

Probe::Probe(const Office& office, uint64_t read_bytes, Office::Volume volume, io::Fd socket)
    : read_bytes_(read_bytes), socket_(socket.get()), initiator_(office.lun(volume), std::move(socket)) {
  constexpr Extent kSpan{Office::kVolumeBytes - 64 * kMiB, 64 * kMiB};
  office.put_at_origin(volume, kSpan.offset, random_data(kSpan.length, hash_text("probe")));
  for (uint64_t offset = kSpan.offset; offset < kSpan.end(); offset += 64 * kKiB) unread_.push_back(offset);
  std::shuffle(unread_.begin(), unread_.end(), std::mt19937());

  initiator_.log_in();
  const bool ready = rig::eventually([this] {
    initiator_.queue(initiator_.command(scsi::Cdb(), 0));
    return await_status(rig::now() + 10s) == 0;
  });
  if (!ready) throw std::runtime_error("the LUN is not ready");
}

std::optional<uint8_t> Probe::await_status(Time deadline) {
  initiator_.flush();
  while (rig::now() < deadline) {
    pollfd input{socket_, POLLIN, 0};
    if (!initiator_.has_whole_pdu() && poll(&input, 1, 10) != 1) continue;
    const std::optional<rig::RawInitiator::Pdu> pdu = initiator_.receive();
    if (!pdu) throw std::runtime_error("the gateway closed the connection");
    const iscsi::Opcode opcode = iscsi::opcode_of(pdu->header);
    if (opcode == iscsi::Opcode::kResponse ||
        (opcode == iscsi::Opcode::kDataIn && pdu->header.get(iscsi::transfer::kHasStatus)))
      return pdu->header.get(iscsi::transfer::kStatus);
  }
  return std::nullopt;
}

Probe::Waits Probe::measure(Duration time, Duration pause) {
  constexpr uint64_t kSectorBytes = 512;
  Waits result;
  std::vector<Duration> waits;
  const Time end = rig::now() + time;
  while (rig::now() < end && !unread_.empty()) {
    const uint64_t offset = unread_.back();
    unread_.pop_back();
    const Time start = rig::now();
    initiator_.queue(initiator_.command(
        rig::transfer_cdb(scsi::Opcode::kRead16, offset / kSectorBytes, read_bytes_ / kSectorBytes),
        read_bytes_));
    const std::optional<uint8_t> status = await_status(end + 1s);
    waits.push_back(rig::now() - start);
    result.cut_short = !status;
    if (status.value_or(0) != 0) ++result.failed;
    // Uneven, so that the reads do not fall into step with a pacer.
    std::this_thread::sleep_for(pause * static_cast<int>(50 + mix(offset) % 100) / 100);
  }
  result.times = rig::summarise(waits, time);
  return result;
}

}  // namespace splaygate::bench::link
