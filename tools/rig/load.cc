#include "tools/rig/load.h"

#include <numeric>

#include "base/hash.h"
#include "tools/rig/process.h"
#include "tools/rig/raw_initiator.h"

namespace splaygate::rig {
namespace {

constexpr uint64_t kSectorBytes = 512;
constexpr int kMaxAttentions = 4;

void clear_attentions(RawInitiator& initiator) {
  for (int i = 0; i < kMaxAttentions; ++i) {
    initiator.queue(initiator.command(scsi::Cdb(), 0));
    if (initiator.expect(iscsi::Opcode::kResponse).header.get(iscsi::transfer::kStatus) == 0) return;
  }
  throw std::runtime_error("the LUN is not ready");
}

bool ends_a_command(const RawInitiator::Pdu& pdu, uint64_t& bytes_owed) {
  const iscsi::Opcode opcode = iscsi::opcode_of(pdu.header);
  if (opcode == iscsi::Opcode::kDataIn) bytes_owed -= pdu.data.size();
  const bool ends = opcode == iscsi::Opcode::kResponse ||
                    (opcode == iscsi::Opcode::kDataIn && pdu.header.get(iscsi::transfer::kHasStatus));
  if (ends && pdu.header.get(iscsi::transfer::kStatus) != 0) throw std::runtime_error("a command failed");
  return ends;
}

Measurement measure(const Lun& lun, const Pattern& pattern, unsigned depth, Duration limit, bool writes) {
  RawInitiator initiator(lun);
  initiator.log_in();
  clear_attentions(initiator);

  std::vector<Time> sent(1 << 16);  // by task tag
  const std::vector<uint8_t> data(4 * kKiB, 0x5a);
  std::vector<Duration> waits;
  uint64_t bytes_owed = 0;
  unsigned in_flight = 0;
  const Time start = now();
  Time time = start;
  for (bool more = true; more || in_flight > 0;) {
    while (more && in_flight < depth && initiator.window_open()) {
      const std::optional<Extent> range = time < start + limit ? pattern() : std::nullopt;
      more = range.has_value();
      if (!more) break;
      scsi::Cdb cdb = transfer_cdb(writes ? scsi::Opcode::kWrite16 : scsi::Opcode::kRead16,
                                   range->offset / kSectorBytes, range->length / kSectorBytes);
      cdb.set(scsi::kFua, writes);
      const iscsi::Header command = initiator.command(cdb, range->length);
      initiator.queue(command, Bytes(data).first(writes ? range->length : 0));
      sent[command.get(iscsi::kTaskTag) % sent.size()] = time;
      bytes_owed += writes ? 0 : range->length;
      ++in_flight;
    }
    for (bool first = more || in_flight > 0; first || initiator.has_whole_pdu(); first = false) {
      const std::optional<RawInitiator::Pdu> pdu = initiator.receive();
      if (!pdu) throw std::runtime_error("the target closed the connection");
      if (first) time = now();
      if (!ends_a_command(*pdu, bytes_owed)) continue;
      waits.push_back(time - sent[pdu->header.get(iscsi::kTaskTag) % sent.size()]);
      --in_flight;
    }
  }
  if (bytes_owed != 0) throw std::runtime_error("reads came short");
  return summarise(waits, now() - start);
}

}  // namespace

Pattern sequential(Extent span, uint64_t request_bytes) {
  return [=]() mutable -> std::optional<Extent> {
    if (span.empty()) return std::nullopt;
    const Extent next = span.first(request_bytes);
    span = span.from(next.end());
    return next;
  };
}

Pattern uniform(Extent span, uint64_t request_bytes, uint64_t seed, uint64_t count) {
  return [=, state = mix(seed)]() mutable -> std::optional<Extent> {
    if (count == 0) return std::nullopt;
    --count;
    return Extent{span.offset + mix(++state) % (span.length / request_bytes) * request_bytes, request_bytes};
  };
}

Measurement summarise(std::vector<Duration>& waits, Duration elapsed) {
  if (waits.empty()) throw std::runtime_error("nothing was measured");
  std::sort(waits.begin(), waits.end());
  return {.requests = waits.size(),
          .per_second = static_cast<double>(waits.size()) / seconds_of(elapsed),
          .median = waits[waits.size() / 2],
          .mean = std::accumulate(waits.begin(), waits.end(), Duration{}) / std::ssize(waits),
          .percentile_99 = waits[waits.size() * 99 / 100]};
}

Measurement measure_reads(const Lun& lun, const Pattern& pattern, unsigned depth, Duration limit) {
  return measure(lun, pattern, depth, limit, false);
}

Measurement measure_fua_writes(const Lun& lun, const Pattern& pattern, unsigned depth, Duration limit) {
  return measure(lun, pattern, depth, limit, true);
}

}  // namespace splaygate::rig
