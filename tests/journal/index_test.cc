#include "tests/journal/bench.h"

namespace splaygate::test {
namespace {

using journal::Entry;
using journal::Sequence;

// Offsets and numbers are as large as they may be, and the numbers' low bits wrap.
TEST(RangeMap, ItAgreesWithAListOfSectors) {
  constexpr Extent kArea{kMaxVolumeBytes - 64 * kKiB, 64 * kKiB};
  for (uint64_t seed = 1; seed <= 20; ++seed) {
    Random random(seed);
    const auto any_range = [&] {
      const Extent range = random.extent(kArea.length, random.percent(90) ? 2 * kKiB : kArea.length);
      return Extent{kArea.offset + range.offset, range.length};
    };
    journal::RangeMap map;
    std::map<uint64_t, Sequence> model;
    std::deque<journal::DirtyRun> records;
    for (Sequence next = (uint64_t{1} << 40) - 200; next < (uint64_t{1} << 40) + 200; ++next) {
      const Extent range = records.emplace_back(journal::DirtyRun{any_range(), next}).extent;
      map.assign(range, next);
      for (uint64_t at = range.offset; at < range.end(); at += kSectorBytes) model[at] = next;
      for (; !records.empty() && random.percent(45); records.pop_front()) {
        map.erase(records.front().extent, records.front().record);
        std::erase_if(model, [&](const auto& sector) { return sector.second == records.front().record; });
      }
      const Extent asked = any_range();
      std::map<uint64_t, Sequence> found;
      for (const auto& [piece, record] : map.pieces_in(asked)) {
        for (uint64_t at = piece.offset; at < piece.end(); at += kSectorBytes) found[at] = record;
      }
      ASSERT_EQ(found, decltype(model)(model.lower_bound(asked.offset), model.lower_bound(asked.end())))
          << seed;
      ASSERT_EQ(map.overlaps(asked), !found.empty());
    }
  }
}

TEST(Records, TheLargestValuesComeBackAsTheyWentIn) {
  const auto fields = [](const Entry& entry) {
    return std::tuple(entry.extent, entry.frame, entry.since, entry.data_offset, entry.data_bytes,
                      entry.checksum, entry.kind, entry.opens_epoch);
  };
  const Extent last{kMaxVolumeBytes - kMaxDiscardBytes, kMaxDiscardBytes};
  const std::vector<Entry> entries{
      {last, uint64_t{1} << 60, Time(1h), journal::kMaxFrameBytes, 0, UINT32_MAX, Entry::Kind::kDiscard,
       true},
      {last, uint64_t{1} << 60, Time(1h), 72, 4096, 1, Entry::Kind::kFill, false},
      {last, 4096, Time(2h), 96, 512, 2, Entry::Kind::kFill, true},
      {last.from(last.end() - 64 * kKiB), 8192, Time(3h), 4080, 64 * kKiB, 3, Entry::Kind::kWrite, false}};
  journal::Records records;
  for (const Entry& entry : entries) records.add(entry);
  EXPECT_EQ(records.dirty_blanked_bytes(), 3 * kMaxDiscardBytes);
  records.mark_synced(entries.size());
  for (Sequence record = 0; record < entries.size(); ++record) {
    EXPECT_EQ(fields(records[record]), fields(entries[record]));
    records.mark_destaged(record + 1);
    records.release(record + 1);
  }
  EXPECT_EQ(records.dirty_blanked_bytes(), 0U);
  EXPECT_EQ(records.index_bytes(), 0U);
}

Task<> write_until_refused(Bench& bench, uint64_t& next) {
  for (Status status = Status::kOk; status == Status::kOk;)
    status = co_await bench.stage().change(Bench::block_write(next++ * 2, 1, false));
}

TEST(Records, AHundredthOfTheJournalIndexesAllTheScatteredBlocksThatItHolds) {
  constexpr uint64_t kJournalBytes = 16 * kMiB;
  Bench bench(kJournalBytes, 32 * kMiB);
  bench.options.index_bytes = kJournalBytes / 100;
  bench.volumes[1].enabled = false;
  bench.start();
  bench.fail_origin(Status::kUnreachable);
  uint64_t next = 0;
  for (int client = 0; client < 16; ++client) bench.process->spawn(write_until_refused(bench, next));
  ASSERT_TRUE(bench.run_until([&] { return bench.process->empty(); }));
  EXPECT_GT(bench.stage().figures().dirty_bytes, kJournalBytes * 7 / 10);
}

}  // namespace
}  // namespace splaygate::test
