#include "blockcache/journal/batch_sizer.h"

#include <gtest/gtest.h>

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

// Full batches for two minutes, over a link that may break at intervals. Returns the bytes a second that
// arrive.
double drain_rate(double rate, Duration time_per_batch, Duration cut_every = 1h) {
  journal::BatchSizer sizer;
  uint64_t arrived = 0;
  Time now(1h);
  for (Time cut = now + cut_every; now < Time(1h + 120s);) {
    journal::Batch batch;
    batch.groups.resize(1);
    batch.data_bytes = sizer.limits().bytes;
    const Duration took =
        time_per_batch + Duration(static_cast<int64_t>(static_cast<double>(batch.data_bytes) * 1e9 / rate));
    now = std::min(now + took, cut);
    if (now == cut) {
      cut += cut_every;
      sizer.note_failure(batch, now);
    } else {
      arrived += batch.data_bytes;
      sizer.note_success(batch, took, now);
    }
  }
  return static_cast<double>(arrived) / seconds_of(now - Time(1h));
}

TEST(BatchSizer, MostOfALinksRateArrivesEvenIfItKeepsBreaking) {
  for (const double rate : {250e3, 1250e3}) {
    EXPECT_GT(drain_rate(rate, 40ms), 0.9 * rate);
    EXPECT_GT(drain_rate(rate, 300ms), 0.7 * rate);
    for (const Duration cut_every : {3s, 10s}) EXPECT_GT(drain_rate(rate, 40ms, cut_every), 0.5 * rate);
  }
}

TEST(BatchSizer, AnOriginThatIsSlowToFlushStillGetsFullBatches) { EXPECT_GT(drain_rate(1e9, 2s), 1.8e6); }

TEST(BatchSizer, DiscardsAreBatchedByTheTimeThatTheyTake) {
  const auto drain = [](Duration time_per_record) {
    Scheduler scheduler;
    Budget budget(scheduler, kMiB);
    Account memory(budget);
    journal::Records records;
    for (uint64_t at = 0; at < 1024 * kGiB; at += kMaxDiscardBytes)
      records.add({.extent = {at, kMaxDiscardBytes}, .since = {}, .kind = journal::Entry::Kind::kDiscard});
    records.mark_synced(records.written());
    journal::BatchSizer sizer;
    std::vector<Duration> times;
    while (records.destaged() < records.written()) {
      const journal::Batch batch = plan_ordered(records, records.written(), sizer.limits(), memory);
      times.push_back(40ms + time_per_record * static_cast<int64_t>(batch.end - records.destaged()));
      sizer.note_success(batch, times.back(), Time(1h));
      records.mark_destaged(batch.end);
    }
    return times;
  };
  EXPECT_LT(drain(100us).size(), 40U);
  EXPECT_LT(std::ranges::max(drain(200ms)), Duration(3s));
}

}  // namespace
}  // namespace splaygate::test
