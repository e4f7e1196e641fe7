#include "blockcache/journal/loader.h"

#include "base/block/parallel.h"

namespace splaygate::journal {
namespace {

constexpr uint64_t kMaxLoadBytes = 256 * kKiB;
constexpr uint64_t kMaxLoadGapBytes = 16 * kKiB;
constexpr size_t kLoadsAtOnce = 16;

// One read from the medium.
struct Load {
  Extent blocks;
  std::span<const Want> wants;
};

void copy_out(const Entry& entry, Bytes data, const Want& want) {
  if (entry.kind == Entry::Kind::kWrite) data = data.subspan(want.offset - entry.extent.offset);
  for (MutableBytes rest = want.into; !rest.empty();) {
    const size_t length = std::min(data.size(), rest.size());
    std::copy_n(data.begin(), length, rest.begin());
    rest = rest.subspan(length);
  }
}

std::vector<Load> plan_loads(const Records& records, std::span<const Want> wants) {
  std::vector<Load> loads;
  for (size_t i = 0; i < wants.size(); ++i) {
    const Extent blocks = records[wants[i].record].blocks();
    Load* last = loads.empty() ? nullptr : &loads.back();
    if (last != nullptr && blocks.offset >= last->blocks.offset &&
        blocks.offset <= last->blocks.end() + kMaxLoadGapBytes &&
        blocks.end() <= last->blocks.offset + kMaxLoadBytes) {
      last->blocks = Extent::between(last->blocks.offset, std::max(blocks.end(), last->blocks.end()));
      last->wants = {last->wants.data(), last->wants.size() + 1};
    } else {
      loads.push_back({blocks, wants.subspan(i, 1)});
    }
  }
  return loads;
}

// Yields the first record that the bytes do not hold.
std::optional<Sequence> unpack(const VolumeLog& log, const Load& load, Bytes bytes) {
  std::optional<Sequence> checked;
  for (const Want& want : load.wants) {
    const Entry& entry = log.records()[want.record];
    const Bytes data = bytes.subspan(entry.data().offset - load.blocks.offset, entry.data_bytes);
    if (checked != want.record && !is_intact(log.shared().journal, entry, data)) return want.record;
    checked = want.record;
    copy_out(entry, data, want);
  }
  return std::nullopt;
}

Task<Status> carry_out(VolumeLog& log, Load load, uint64_t restarts, Time deadline) {
  const auto is_gone = [&] {
    return load.wants.front().record < log.records().released() || log.records().restarts() != restarts;
  };
  std::optional<Grant> memory =
      co_await log.read_buffers().take(load.blocks.length + kMediumBlockBytes, deadline);
  if (!memory) co_return Status::kUnreachable;
  Slice bytes;
  Status status = co_await log.shared().store.read(load.blocks, deadline, bytes);
  if (is_gone()) co_return Status::kBusy;
  if (status == Status::kUnreachable) co_return status;
  std::optional<Sequence> damaged = load.wants.front().record;
  if (status == Status::kOk) damaged = unpack(log, load, bytes.bytes());

  // A second try, record by record, gets past a passing fault and finds the one that a bad block belongs to.
  for (size_t i = 0; damaged && i < load.wants.size(); ++i) {
    const Sequence record = load.wants[i].record;
    const Load single{log.records()[record].blocks(), load.wants.subspan(i, 1)};
    status = co_await log.shared().store.read(single.blocks, deadline, bytes);
    if (is_gone()) co_return Status::kBusy;
    if (status == Status::kUnreachable) co_return status;
    if (status == Status::kOk && !unpack(log, single, bytes.bytes())) continue;
    if (record < log.records().destaged()) co_return Status::kBusy;
    log.mark_damaged(record);
    log.shared().progress.ask_within({});  // the seal lets the next start see it too
    co_return Status::kMediumError;
  }
  co_return Status::kOk;
}

}  // namespace

Task<Status> load(VolumeLog& log, std::vector<Want> wants, Time deadline) {
  std::erase_if(wants, [&](const Want& want) {
    if (!log.records()[want.record].reads_as_zeroes()) return false;
    std::fill(want.into.begin(), want.into.end(), 0);
    return true;
  });
  std::sort(wants.begin(), wants.end(), [](const Want& a, const Want& b) { return a.record < b.record; });
  const std::vector<Load> loads = plan_loads(log.records(), wants);
  const uint64_t restarts = log.records().restarts();
  const Job job = [&](size_t index) { return carry_out(log, loads[index], restarts, deadline); };
  co_return co_await run_jobs(log.shared().scheduler, loads.size(), kLoadsAtOnce, job);
}

}  // namespace splaygate::journal
