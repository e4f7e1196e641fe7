// A seed picks the load, the delays and the faults. Every read is checked against a model, and with `ordered`
// so is the origin after every change. For other seeds than CI's:  SPLAYGATE_SEEDS=1-10000
// build/bin/journal_tests

#include "base/range_lock.h"
#include "base/text.h"
#include "tests/journal/bench.h"

namespace splaygate::test {
namespace {

constexpr uint64_t kStormDiskBytes = 96 * kKiB;
constexpr Extent kStormDisk{0, kStormDiskBytes};

struct Weather {
  DestageOrder order = DestageOrder::kOrdered;
  uint64_t clients = 3;      // for each volume
  uint64_t operations = 40;  // for each client
  bool switching = false;
  bool origin_faults = false;
  bool medium_fails = false;
  bool origin_refuses = false;  // discards, and writes when it runs full
};

class Storm {
 public:
  Storm(uint64_t seed, Weather weather) : weather_(weather), bench_(kMiB, kStormDiskBytes, seed) {
    bench_.order = weather.order;
    bench_.round_trip = 1ms * random().below(20);
    bench_.options.settle_time = 20ms;
    bench_.timeout = random().percent(20) ? 30ms : 5s;
    if (random().percent(30)) bench_.options.index_bytes = 8 * kKiB;
    bench_.on_new_medium = [this] { wire_medium(); };
    wire_medium();
    for (size_t i = 0; i < Bench::kVolumes; ++i) {
      users_.emplace_back(bench_.scheduler);
      wire_origin(i);
    }
  }

  // Starts the node and its load. False if the load ended before the Nth write to the medium or an origin.
  bool run_to_write(uint64_t n) {
    crash_at_ = writes_ + n;
    const auto due = [&] { return writes_ >= crash_at_ || testing::Test::HasFailure(); };
    bench_.begin_start();
    bench_.run_until([&] { return due() || bench_.opening; });
    if (due()) return true;
    EXPECT_TRUE(bench_.opening.value().ok()) << bench_.opening->message;
    bench_.process->spawn(check_and_load());
    EXPECT_TRUE(bench_.run_until([&] { return due() || bench_.process->empty(); }));
    return due();
  }

  void crash(bool power_cut) {
    keeps_unflushed_ = keeps_unflushed_ && !power_cut;
    faults_on_ = false;
    if (!power_cut) return bench_.kill();
    bench_.cut_power();
    for (Bench::Volume& volume : bench_.volumes) {
      if (random().percent(50)) volume.origin.lose_cache(random(), false);
    }
  }

  // After a crash: the last start, and a stop that leaves all at the origins.
  void finish() {
    weather_.operations = 2;
    weather_.medium_fails = false;
    bench_.timeout = 5s;
    EXPECT_FALSE(run_to_write(1'000'000)) << bench_.log.text;
    if (testing::Test::HasFailure()) return;
    for (size_t i = 0; i < Bench::kVolumes; ++i)
      EXPECT_EQ(bench_.await(bench_.stage(i).flush()), Status::kOk);
    EXPECT_TRUE(bench_.stop(100s)) << bench_.log.text;
    EXPECT_TRUE(journal::claimed_volumes(bench_.state)->empty());
    for (size_t i = 0; i < Bench::kVolumes; ++i) {
      bench_.origin(i).lose_cache(random(), false);
      EXPECT_TRUE(users_[i].model.restart(bench_.origin(i).contents(kStormDisk).bytes(), keeps_unflushed_));
    }
  }

  Random& random() { return bench_.random; }
  uint64_t acknowledged = 0;

 private:
  struct User {
    explicit User(Scheduler& scheduler) : lock(scheduler) {}
    DiskModel model{kStormDiskBytes};
    RangeLock lock;
  };

  Duration jitter() { return 1us * random().between(1, random().percent(5) ? 20'000 : 500); }

  void wire_medium() {
    bench_.medium->delay = [this] { return jitter(); };
    bench_.medium->on_write = [this] { ++writes_; };
    bench_.medium->outcome = [this](SimulatedDevice::Operation operation, Extent) {
      const bool fails =
          weather_.medium_fails && faults_on_ && operation != SimulatedDevice::Operation::kRead;
      return fails && random().percent(1) ? Status::kMediumError : Status::kOk;
    };
  }

  void wire_origin(size_t i) {
    VolatileOrigin& origin = bench_.origin(i);
    origin.delay = [this] { return jitter(); };
    origin.takes_failed_changes = random().percent(50);
    origin.outcome = [this] {
      return weather_.origin_faults && faults_on_ && random().percent(3) ? Status::kUnreachable : Status::kOk;
    };
    origin.info.discard_zeroes = weather_.origin_refuses;
    // Writing through, a discard of less than a unit may leave the data, which the model does not allow for.
    if (weather_.origin_refuses && !weather_.switching && !weather_.medium_fails)
      origin.info.discard_granularity_sectors = 4;
    origin.verdict = [this, full_until = Time()](const WriteOp& change) mutable {
      if (!weather_.origin_refuses || !faults_on_) return Status::kOk;
      const Time now = bench_.scheduler.now();
      if (change.kind == WriteOp::Kind::kDiscard) return random().percent(30) ? Status::kFailed : Status::kOk;
      if (random().percent(5)) full_until = now + 1ms * random().below(100);
      return now < full_until ? Status::kNoSpace : Status::kOk;
    };
    origin.on_change = [this, i] {
      ++writes_;
      if (weather_.order == DestageOrder::kOrdered) {
        EXPECT_TRUE(users_[i].model.could_be_left(bench_.origin(i).sectors));
      }
      // Changes that were passed on would be lost for good.
      if (weather_.origin_faults && !weather_.switching && !weather_.medium_fails && random().percent(2))
        bench_.origin(i).lose_cache(random(), true);
    };
  }

  Task<> check_and_load() {
    for (size_t i = 0; i < Bench::kVolumes; ++i) {
      SliceList disk;
      Status status = Status::kUnreachable;
      while (status == Status::kUnreachable) {
        co_await bench_.scheduler.sleep(1us);
        status = co_await bench_.stage(i).read(kStormDisk, disk);
      }
      EXPECT_EQ(status, Status::kOk) << bench_.log.text;
      if (status != Status::kOk) co_return;
      EXPECT_TRUE(users_[i].model.restart(flatten(disk).bytes(), keeps_unflushed_));
    }
    keeps_unflushed_ = true;
    faults_on_ = true;
    Gate clients(bench_.scheduler);
    for (size_t i = 0; i < Bench::kVolumes; ++i) {
      for (uint64_t client = 0; client < weather_.clients; ++client) clients.spawn(use(i));
      if (weather_.switching) clients.spawn(switch_modes(i));
    }
    co_await clients.drained();
    faults_on_ = false;
  }

  Task<> use(size_t volume) {
    for (uint64_t i = 0; i < weather_.operations; ++i) {
      co_await bench_.scheduler.sleep(jitter());
      const uint64_t choice = random().below(100);
      if (choice < 60) {
        co_await change(volume);
      } else if (choice < 90) {
        co_await read(volume);
      } else {
        const DiskModel::Moment began = users_[volume].model.now();
        const Status status = co_await bench_.stage(volume).flush();
        if (status == Status::kOk) users_[volume].model.acknowledge_flush(began);
      }
    }
  }

  Task<> change(size_t volume) {
    const Extent range = random().extent(kStormDiskBytes, random().percent(12) ? kStormDiskBytes : 2 * kKiB);
    RangeLock::Claim claim(users_[volume].lock, range);
    co_await claim.granted();
    const auto kind = static_cast<WriteOp::Kind>(random().percent(80) ? 0 : random().below(4));
    const bool fua = kind == WriteOp::Kind::kWrite && random().percent(40);
    const std::pair<WriteOp, Stamp> begun = users_[volume].model.begin_change(kind, range, fua);
    const Status status = co_await bench_.stage(volume).change(begun.first);
    if (status != Status::kOk) co_return;
    users_[volume].model.acknowledge(begun.second, fua);
    ++acknowledged;
  }

  Task<> read(size_t volume) {
    const Extent range = random().extent(kStormDiskBytes, random().percent(20) ? kStormDiskBytes : 8 * kKiB);
    const DiskModel::Moment began = users_[volume].model.now();
    SliceList data;
    Status status = Status::kOk;
    if (random().percent(50) || !bench_.stage(volume).try_read(range, data))
      status = co_await bench_.stage(volume).read(range, data);
    if (status == Status::kUnreachable && bench_.timeout < 1s) co_return;
    EXPECT_EQ(status, Status::kOk) << bench_.log.text;
    if (status != Status::kOk) co_return;
    EXPECT_TRUE(users_[volume].model.check_read(began, range.offset, flatten(data).bytes()));
  }

  Task<> switch_modes(size_t volume) {
    for (uint64_t i = 0; i < weather_.operations / 8; ++i) {
      co_await bench_.scheduler.sleep(1ms * random().below(40));
      bool& enabled = bench_.volumes[volume].enabled;
      enabled = !enabled;
      if (enabled) bench_.stage(volume).enable();
      if (!enabled) co_await bench_.stage(volume).disable(bench_.in(random().percent(30) ? 10ms : 2s));
    }
  }

  Weather weather_;
  std::deque<User> users_;
  Bench bench_;
  uint64_t writes_ = 0;
  uint64_t crash_at_ = 0;
  bool keeps_unflushed_ = true;
  bool faults_on_ = false;
};

std::pair<uint64_t, uint64_t> storm_seeds(uint64_t in_ci) {
  const char* wanted = secure_getenv("SPLAYGATE_SEEDS");
  if (wanted == nullptr) return {1, in_ci};
  const std::vector<std::string_view> ends = split(wanted, '-');
  return {parse_number(ends.front()).value(), parse_number(ends.back()).value()};
}

TEST(Storm, NoReadIsStaleAndNoDurableWriteIsLostThroughSwitchesFaultsAndCrashes) {
  const auto [first, last] = storm_seeds(kSlowBuild ? 8 : 120);
  uint64_t acknowledged = 0;
  for (uint64_t seed = first; seed <= last && !HasFailure(); ++seed) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    Random random(~seed);
    Storm storm(seed, {.order = random.percent(65) ? DestageOrder::kOrdered : DestageOrder::kMerged,
                       .clients = random.between(1, 6),
                       .switching = random.percent(40),
                       .origin_faults = random.percent(50),
                       .medium_fails = random.percent(15),
                       .origin_refuses = random.percent(35)});
    for (int life = 0; life < 6 && !HasFailure(); ++life) {
      storm.run_to_write(random.between(1, random.percent(30) ? 12 : 400));
      storm.crash(random.percent(60));
    }
    storm.finish();
    acknowledged += storm.acknowledged;
  }
  EXPECT_GT(acknowledged, 100 * (last - first + 1));
}

void crash_at_every_write(DestageOrder order, bool power_cut, bool switching) {
  const Weather weather{.order = order, .clients = 2, .operations = 32, .switching = switching};
  uint64_t n = 1;
  for (bool crashed = true; crashed && !testing::Test::HasFailure(); n += kSlowBuild ? 11 : 1) {
    SCOPED_TRACE(fmt::format("write {}", n));
    Storm storm(7, weather);
    crashed = storm.run_to_write(n);
    storm.crash(power_cut);
    // The second crash comes during recovery or replay.
    storm.run_to_write(1 + n % 13);
    storm.crash(n % 3 != 0);
    storm.finish();
  }
  EXPECT_GT(n, 60U);
}

TEST(CrashAtEveryWrite, APowerCutLosesNothingDurableAndLeavesAnOrderedOriginWhole) {
  crash_at_every_write(DestageOrder::kOrdered, true, false);
}

TEST(CrashAtEveryWrite, AKillLosesNothingAcknowledgedAndLeavesAnOrderedOriginWhole) {
  crash_at_every_write(DestageOrder::kOrdered, false, false);
}

TEST(CrashAtEveryWrite, APowerCutLosesNothingDurableWhenMerging) {
  crash_at_every_write(DestageOrder::kMerged, true, false);
}

TEST(CrashAtEveryWrite, APowerCutLosesNothingDurableWhileModesSwitch) {
  crash_at_every_write(DestageOrder::kOrdered, true, true);
}

}  // namespace
}  // namespace splaygate::test
