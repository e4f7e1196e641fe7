#include "tools/rig/load.h"

#include <deque>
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

enum class Kind { kRead, kWrite, kFuaWrite };

// What to write, if it matters.
struct Content {
  uint64_t offset = 0;
  Bytes data{};
};

// The commands of one session.
class Driver {
 public:
  Driver(const Lun& lun, Kind kind, unsigned depth, Content content)
      : url_(lun.url()), initiator_(lun), kind_(kind), depth_(depth), content_(content) {
    Keys keys = initiator_.log_in({{"ImmediateData", "Yes"}, {"FirstBurstLength", "65536"}});
    keys.merge(Keys{{"MaxRecvDataSegmentLength", "8192"}, {"FirstBurstLength", "65536"}});
    segment_.assign(std::stoul(keys["MaxRecvDataSegmentLength"]), 0x5a);
    immediate_bytes_ = std::min(segment_.size(), std::stoul(keys["FirstBurstLength"]));
    clear_attentions(initiator_);
  }

  bool has_room() const { return in_flight_ < depth_ && initiator_.window_open(); }
  bool idle() const { return in_flight_ == 0; }

  void queue(Extent range, Time time) {
    const bool reads = kind_ == Kind::kRead;
    scsi::Cdb cdb = transfer_cdb(reads ? scsi::Opcode::kRead16 : scsi::Opcode::kWrite16,
                                 range.offset / kSectorBytes, range.length / kSectorBytes);
    cdb.set(scsi::kFua, kind_ == Kind::kFuaWrite);
    const iscsi::Header command = initiator_.command(cdb, range.length);
    if (!content_.data.empty()) offsets_[command.get(iscsi::kTaskTag)] = range.offset - content_.offset;
    initiator_.queue(command, data_for(command, {0, reads ? 0 : std::min(range.length, immediate_bytes_)}));
    sent_at(command) = time;
    bytes_owed_ += reads ? range.length : 0;
    ++in_flight_;
  }
  void flush() { initiator_.flush(); }

  // Takes what has arrived, after waiting for one PDU. Returns the time.
  Time receive(std::vector<Duration>& waits) {
    std::optional<Time> time;
    while (!time || initiator_.has_whole_pdu()) {
      const std::optional<RawInitiator::Pdu> pdu = initiator_.receive();
      if (!pdu) throw std::runtime_error(url_ + " closed the connection");
      if (!time) time = now();
      if (!take(*pdu)) continue;
      waits.push_back(*time - sent_at(pdu->header));
      if (--in_flight_ == 0 && bytes_owed_ != 0) throw std::runtime_error("reads came short");
    }
    return *time;
  }

 private:
  Time& sent_at(const iscsi::Header& pdu) { return sent_[pdu.get(iscsi::kTaskTag) % sent_.size()]; }

  Bytes data_for(const iscsi::Header& pdu, Extent piece) const {
    if (content_.data.empty()) return Bytes(segment_).first(piece.length);
    return content_.data.subspan(offsets_.at(pdu.get(iscsi::kTaskTag)) + piece.offset, piece.length);
  }

  // Whether it ends a command.
  bool take(const RawInitiator::Pdu& pdu) {
    const iscsi::Opcode opcode = iscsi::opcode_of(pdu.header);
    if (opcode == iscsi::Opcode::kReadyToTransfer) send_burst(pdu.header);
    if (opcode == iscsi::Opcode::kDataIn) bytes_owed_ -= pdu.data.size();
    const bool ends = opcode == iscsi::Opcode::kResponse ||
                      (opcode == iscsi::Opcode::kDataIn && pdu.header.get(iscsi::transfer::kHasStatus));
    if (ends && pdu.header.get(iscsi::transfer::kStatus) != 0) throw std::runtime_error("a command failed");
    return ends;
  }

  void send_burst(const iscsi::Header& r2t) {
    Extent rest{r2t.get(iscsi::transfer::kOffset), r2t.get(iscsi::transfer::kDesiredLength)};
    for (uint32_t number = 0; !rest.empty(); ++number) {
      const Extent piece = rest.first(segment_.size());
      rest = rest.from(piece.end());
      iscsi::Header header = iscsi::make_header(iscsi::Opcode::kDataOut, r2t.get(iscsi::kTaskTag));
      header.set(iscsi::kFinal, rest.empty());
      header.set(iscsi::kLun, r2t.get(iscsi::kLun));
      header.set(iscsi::kTransferTag, r2t.get(iscsi::kTransferTag));
      header.set(iscsi::transfer::kDataSn, number);
      header.set(iscsi::transfer::kOffset, piece.offset);
      initiator_.queue(header, data_for(r2t, piece));
    }
  }

  std::string url_;
  RawInitiator initiator_;
  Kind kind_;
  unsigned depth_;
  Content content_;
  std::map<uint32_t, uint64_t> offsets_;  // into the content, by task tag
  std::vector<uint8_t> segment_;
  size_t immediate_bytes_ = 0;
  std::vector<Time> sent_ = std::vector<Time>(1 << 16);  // by task tag
  uint64_t bytes_owed_ = 0;
  unsigned in_flight_ = 0;
};

Measurement measure(const Lun& lun, const Pattern& pattern, Kind kind, unsigned depth, unsigned sessions,
                    Duration limit, Content content = {}) {
  std::deque<Driver> drivers;
  while (drivers.size() < sessions) drivers.emplace_back(lun, kind, depth, content);
  std::vector<Duration> waits;
  const Time start = now();
  Time time = start;
  bool more = true;
  for (bool first = true; more || !std::all_of(drivers.begin(), drivers.end(), std::mem_fn(&Driver::idle));
       first = false) {
    for (Driver& driver : drivers) {
      if (!first && (more || !driver.idle())) time = driver.receive(waits);
      while (more && driver.has_room()) {
        const std::optional<Extent> range = time < start + limit ? pattern() : std::nullopt;
        more = range.has_value();
        if (more) driver.queue(*range, time);
      }
      driver.flush();
    }
  }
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

Measurement measure_reads(const Lun& lun, const Pattern& pattern, unsigned depth, Duration limit,
                          unsigned sessions) {
  return measure(lun, pattern, Kind::kRead, depth, sessions, limit);
}

Measurement measure_writes(const Lun& lun, const Pattern& pattern, unsigned depth, Duration limit) {
  return measure(lun, pattern, Kind::kWrite, depth, 1, limit);
}

Measurement measure_fua_writes(const Lun& lun, const Pattern& pattern, unsigned depth, Duration limit) {
  return measure(lun, pattern, Kind::kFuaWrite, depth, 1, limit);
}

Measurement write_data(const Lun& lun, uint64_t offset, Bytes data, uint64_t request_bytes, unsigned depth) {
  return measure(lun, sequential({offset, data.size()}, request_bytes), Kind::kWrite, depth, 1,
                 std::chrono::minutes(10), {offset, data});
}

}  // namespace splaygate::rig
