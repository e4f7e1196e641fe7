#include "gateway/origin/concatenation.h"

#include "base/text.h"
#include "tests/support/memory_disk.h"
#include "tests/support/memory_state_file.h"
#include "tests/support/random.h"
#include "tests/support/simulated_time.h"
#include "tests/support/text.h"
#include "tools/rig/files.h"

namespace splaygate::origin {
namespace {

using namespace std::chrono_literals;
using namespace test;

// An origin in memory with a write cache. Odd sectors are mapped, and even ones are not.
class ModelPart final : public Origin {
 public:
  ModelPart(Scheduler& scheduler, DiskInfo info, std::string name)
      : memory(scheduler, info.bytes), durable(info.bytes), name_(std::move(name)) {
    memory.info = info;
  }

  const DiskInfo* disk() const override { return memory.disk(); }
  Task<Status> read(ReadRequest request, SliceList& out) override {
    return memory.read(checked(request.range), out);
  }
  Task<Status> change(WriteOp change) override {
    EXPECT_TRUE(change.kind != WriteOp::Kind::kDiscard || memory.info.can_discard);
    checked(change.extent);
    const Status status = co_await memory.change(change);
    if (change.fua) overwrite(durable, change.extent.offset, change.data.bytes());
    co_return status;
  }
  Task<Status> flush() override {
    if (std::exchange(has_lost_writes, false)) co_return Status::kWritesLost;
    durable = memory.contents;
    co_return co_await memory.flush();
  }
  Task<Status> allocation(Extent range, Allocation& out) override {
    out = {memory.info.sector_bytes, checked(range).offset / memory.info.sector_bytes % 2 == 1};
    co_return Status::kOk;
  }

  std::string location() const override { return name_; }
  std::string problem() const override { return trouble; }
  Fence fence() const override { return its_fence; }
  std::string last_refusal() const override { return {}; }
  bool accept_other_disk(Accepted /*as*/) override { return !std::exchange(memory.ready, true); }
  Task<std::optional<Failure>> rescan() override { co_return std::nullopt; }
  bool keeps_unflushed_writes() const override { return durable != memory.contents; }
  uint64_t flushes_done() const override { return static_cast<uint64_t>(memory.flushes); }
  Task<> start() override { co_return; }
  Task<bool> stop() override { co_return true; }

  using Device::report_stale;

  MemoryDisk memory;
  Data durable;
  std::string trouble;
  Fence its_fence = Fence::kLogin;
  bool has_lost_writes = false;

 private:
  Extent checked(Extent range) const {
    if (!memory.info.holds(range)) throw std::logic_error("a part is asked for what it does not have");
    return range;
  }

  std::string name_;
};

DiskInfo part_disk(uint8_t id, uint64_t bytes = 8 * kKiB) { return {.bytes = bytes, .identity = {id}}; }

std::vector<PartReport> sightings_of(const std::vector<DiskInfo>& disks) {
  std::vector<PartReport> parts;
  parts.reserve(disks.size());
  for (const DiskInfo& disk : disks) parts.push_back({disk, fmt::format("place {}", parts.size())});
  return parts;
}

// A started concatenation.
struct Joined final : Device::Watcher {
  explicit Joined(const std::vector<DiskInfo>& disks, const std::function<void(Joined&)>& prepare = nullptr) {
    auto document = std::make_unique<MemoryStateFile>();
    record = document.get();
    Concatenation::Options options{"v", {}, std::move(document), {}};
    for (const PartReport& part : sightings_of(disks)) {
      auto made = std::make_unique<ModelPart>(scheduler, part.disk, part.location);
      parts.push_back(made.get());
      options.parts.push_back({std::move(made)});
    }
    whole = std::make_unique<Concatenation>(scheduler, log, std::move(options));
    whole->set_watcher(this);
    if (prepare) prepare(*this);
    gate.spawn(whole->start());
    pass(10ms);
  }

  void on_stale(Extent range) override { stale.push_back(range); }
  void pass(Duration time) { run_clock(scheduler, scheduler.now() + time); }
  Status run(Task<Status> task) {
    std::optional<Status> status;
    gate.spawn(store_result(std::move(task), status));
    pass(1s);
    return status.value();
  }
  Status write(Extent range, uint8_t value) {
    return run(whole->change(WriteOp::write(range.offset, Slice::copy_of(filled(range.length, value)))));
  }
  Data all(bool only_durable) const {
    Data data;
    for (const ModelPart* part : parts) {
      const Data& more = only_durable ? part->durable : part->memory.contents;
      data.insert(data.end(), more.begin(), more.end());
    }
    return data;
  }

  Scheduler scheduler;
  KeptLog log;
  MemoryStateFile* record;
  std::vector<ModelPart*> parts;
  std::unique_ptr<Concatenation> whole;
  std::vector<Extent> stale;
  Gate gate{scheduler};
};

// The part says that it is stale, too.
void expect_bad_sector_to_show(Joined& joined, ModelPart& ailing, uint64_t start, Extent bad,
                               const Data& flat, Extent wanted) {
  const Extent in_part{bad.offset - start, bad.length};
  ailing.report_stale(in_part);
  EXPECT_EQ(std::exchange(joined.stale, {}), std::vector{bad});
  ailing.memory.outcome = [=](Extent asked) {
    return asked.overlaps(in_part) ? Status::kMediumError : Status::kOk;
  };
  const Status expected = wanted.overlaps(bad) ? Status::kMediumError : Status::kOk;
  SliceList data;
  EXPECT_EQ(joined.run(joined.whole->verify(wanted)), expected);
  EXPECT_EQ(joined.run(joined.whole->read(wanted, data)), expected);
  EXPECT_TRUE(expected != Status::kOk || same(data_of(data), part_of(flat, wanted)));
  ailing.memory.outcome = [](Extent) { return Status::kOk; };
}

TEST(Concatenation, ItBehavesAsOneFlatDisk) {
  for (uint64_t seed = 1; seed <= 40 && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    const uint32_t sector = random.percent(50) ? 512 : 4096;
    std::vector<DiskInfo> disks;
    std::vector<size_t> part_at;  // by sector
    std::vector<uint64_t> starts;
    for (uint64_t count = random.between(2, 6); disks.size() < count;) {
      starts.push_back(part_at.size() * sector);
      part_at.resize(part_at.size() + random.between(1, 9), disks.size());
      disks.push_back({.bytes = part_at.size() * sector - starts.back(),
                       .sector_bytes = sector,
                       .can_discard = random.percent(70),
                       .identity = {static_cast<uint8_t>(disks.size())}});
    }
    Joined joined(disks);
    Concatenation& whole = *joined.whole;
    for (ModelPart* part : joined.parts) part->memory.delay = [&] { return Duration(random.below(1000)); };
    Data flat(part_at.size() * sector);
    ASSERT_EQ(whole.disk()->bytes, flat.size());

    for (int step = 0; step < 100 && !HasFailure(); ++step) {
      const Extent range = random.extent(flat.size(), flat.size(), sector);
      const size_t first = part_at[range.offset / sector];
      const std::array changes{
          WriteOp::write(range.offset, Slice::copy_of(random.bytes(range.length)), random.percent(50)),
          WriteOp::fill(range, Slice::copy_of(random.bytes(sector))), WriteOp::zero(range),
          WriteOp::discard(range)};
      const WriteOp& change = changes[random.below(changes.size())];
      ASSERT_EQ(joined.run(whole.change(change)), Status::kOk);
      const Slice after = contents_after(change, range.length);
      for (uint64_t at = range.offset; at < range.end(); at += sector) {
        if (change.kind != WriteOp::Kind::kDiscard || disks[part_at[at / sector]].can_discard)
          overwrite(flat, at, after.bytes().subspan(at - range.offset, sector));
      }
      ASSERT_TRUE(same(joined.all(false), flat));
      ASSERT_TRUE(!change.fua || same(part_of(joined.all(true), range), part_of(flat, range)));
      if (random.percent(10)) {
        ASSERT_EQ(joined.run(whole.flush()), Status::kOk);
        ASSERT_TRUE(same(joined.all(true), flat));
      }

      Allocation run;
      ASSERT_EQ(joined.run(whole.allocation(range, run)), Status::kOk);
      ASSERT_EQ(run.mapped, (range.offset - starts[first]) / sector % 2 == 1);

      const Extent bad = random.extent(flat.size(), sector, sector);
      const size_t part = part_at[bad.offset / sector];
      expect_bad_sector_to_show(joined, *joined.parts[part], starts[part], bad, flat,
                                random.extent(flat.size(), flat.size(), sector));
    }
  }
}

TEST(Concatenation, NoFlushPassesALossThatASlowerOneHasHeardOf) {
  Joined joined({part_disk(1), part_disk(2)});
  joined.parts[0]->has_lost_writes = true;
  joined.parts[1]->memory.delay = [] { return 10s; };
  std::optional<Status> slow;
  joined.gate.spawn(store_result(joined.whole->flush(), slow));
  joined.parts[1]->memory.delay = nullptr;
  EXPECT_EQ(joined.run(joined.whole->flush()), Status::kWritesLost);
  joined.pass(10s);
  EXPECT_EQ(slow, Status::kWritesLost);
  EXPECT_EQ(joined.run(joined.whole->flush()), Status::kOk);
}

TEST(Concatenation, ALossFromBeforeTheStartFailsTheFirstFlush) {
  Joined joined({part_disk(1), part_disk(2)}, [](Joined& made) { made.parts[1]->has_lost_writes = true; });
  EXPECT_EQ(joined.run(joined.whole->flush()), Status::kWritesLost);
  EXPECT_EQ(joined.run(joined.whole->flush()), Status::kOk);
}

TEST(Concatenation, ItCountsAsFlushedOnlyOnceEveryPartHasBeen) {
  Joined joined({part_disk(1), part_disk(2)});
  joined.write({0, 16 * kKiB}, 1);
  const uint64_t before = joined.whole->flushes_done();
  joined.whole->flush_soon();
  joined.run(joined.parts[0]->flush());
  EXPECT_EQ(joined.whole->flushes_done(), before);
  joined.run(joined.parts[1]->flush());
  EXPECT_NE(joined.whole->flushes_done(), before);
}

TEST(Concatenation, ItHasTheTroublesOfItsPartsAndTheWeakestFence) {
  Joined joined({part_disk(1), part_disk(2), part_disk(3)});
  EXPECT_EQ(joined.whole->problem(), "");
  joined.parts[1]->trouble = joined.parts[2]->trouble = "away";
  EXPECT_EQ(joined.whole->problem(), "part 2 (place 1): away (and 1 more)");
  EXPECT_EQ(joined.whole->parts()[1].extent, (Extent{8 * kKiB, 8 * kKiB}));
  EXPECT_EQ(joined.whole->fence(), Fence::kLogin);
  joined.parts[2]->its_fence = Fence::kLocal;
  EXPECT_EQ(joined.whole->fence(), Fence::kLocal);
  joined.parts[1]->its_fence = Fence::kNone;
  EXPECT_EQ(joined.whole->fence(), Fence::kNone);
}

TEST(Concatenation, APartThatChangesSizeMovesNothingUnlessThatIsAccepted) {
  Joined joined({part_disk(1), part_disk(2)});
  const DiskInfo before = *joined.whole->disk();
  joined.parts[0]->memory.info.bytes = 16 * kKiB;
  joined.parts[1]->memory.info.bytes = 4 * kKiB;
  EXPECT_EQ(joined.write({8 * kKiB, 512}, 7), Status::kOk);
  EXPECT_EQ(joined.parts[1]->memory.contents[0], 7);
  EXPECT_EQ(joined.whole->disk()->bytes, 12 * kKiB);
  EXPECT_TRUE(joined.whole->disk()->is_same_disk(before));
  EXPECT_TRUE(contains(joined.log.text, "size: 8192B"));

  joined.parts[1]->memory.delay = [] { return 2s; };
  std::optional<Status> earlier;
  joined.gate.spawn(store_result(joined.whole->change(WriteOp::zero({8 * kKiB, 512})), earlier));
  joined.parts[0]->memory.info.bytes = 4 * kKiB;
  EXPECT_EQ(joined.write({0, 512}, 8), Status::kNotReady);
  EXPECT_TRUE(contains(joined.whole->parts()[0].problem, "it had 8192 bytes and now has 4096"));
  EXPECT_TRUE(joined.whole->accept_other_disk(Accepted::kAnotherDisk));
  joined.pass(1s);
  EXPECT_EQ(joined.whole->disk(), nullptr) << "a command of the old layout is under way";
  joined.pass(3s);
  ASSERT_NE(joined.whole->disk(), nullptr);
  EXPECT_FALSE(joined.whole->disk()->is_same_disk(before));
  EXPECT_EQ(joined.stale, std::vector{kWholeVolume});
  EXPECT_EQ(parse_layout(*joined.record->text)->front().bytes, 4 * kKiB);
}

TEST(Concatenation, ALargerDiskThatIsAcceptedInThePlaceOfAPartMovesNothing) {
  Joined joined({part_disk(1), part_disk(2)});
  const DiskInfo before = *joined.whole->disk();
  EXPECT_FALSE(joined.whole->accept_other_disk(Accepted::kAnotherDisk));
  joined.parts[0]->memory.ready = false;
  joined.parts[0]->memory.info = part_disk(3, 32 * kKiB);
  EXPECT_EQ(joined.write({8 * kKiB, 512}, 1), Status::kNotReady);
  EXPECT_TRUE(joined.whole->accept_other_disk(Accepted::kAnotherDisk));
  joined.pass(1s);
  ASSERT_NE(joined.whole->disk(), nullptr);
  EXPECT_EQ(joined.whole->disk()->bytes, before.bytes);
  EXPECT_FALSE(joined.whole->has_disk(before));
}

TEST(Concatenation, NothingIsServedUntilTheLayoutIsOnRecord) {
  Joined joined({part_disk(1), part_disk(2)}, [](Joined& made) { made.record->failing = true; });
  EXPECT_EQ(joined.write({0, 512}, 1), Status::kNotReady);
  EXPECT_TRUE(contains(joined.whole->problem(), "check state_dir"));
  joined.record->failing = false;
  joined.pass(10s);
  EXPECT_EQ(joined.write({0, 512}, 1), Status::kOk);
}

TEST(Layout, WhatWouldMoveOrMixDataIsObjectedTo) {
  const DiskInfo a = part_disk(1);
  DiskInfo b = part_disk(2);
  b.target_lun = 5;
  const DiskInfo c = part_disk(3);
  DiskInfo coarse = c;
  coarse.sector_bytes = 4096;
  const Layout recorded = propose({}, sightings_of({a, b, c})).layout;
  DiskInfo twin = b;
  twin.target_lun = 6;
  const std::vector<std::pair<std::vector<DiskInfo>, std::string>> cases{
      {{a, b, c}, "none"},
      {{a, twin, c}, "2: it is another target or LUN than it was"},
      {{part_disk(1, kMiB), b, part_disk(3, 512)}, "none"},
      {{a, b, c, part_disk(4)}, "none"},
      {{b, a, c}, "1: it was part 2"},
      {{a, c}, "2: it was part 3"},
      {{a, b}, "2: it is now the last"},
      {{a, part_disk(4), c}, "2: it is not the disk that it was"},
      {{a, part_disk(2, 512), c}, "2: it had 8192 bytes and now has 512"},
      {{a, b, coarse}, "3: its sectors have 4096 bytes"},
      {{a, b, c, part_disk(4), part_disk(4)}, "5: it has the identity and size of part 4"},
      {{a, b, c, part_disk(4), part_disk(4, 512)}, "none"},
      // No objection hides another, since all are accepted at once.
      {{a, b, c, a}, "4: it has the identity and size of part 1"},
      {{a, a, c}, "2: it has the identity and size of part 1"},
      {{a, a, c}, "also part 1: another part has its identity"},
      {{part_disk(4), part_disk(2, 512), c}, "also part 2: it had 8192 bytes and now has 512"},
      {{a, part_disk(4, 512), c}, "also part 2: it had 8192 bytes and now has 512"},
      {{a, b, part_disk(3, kMaxVolumeBytes)}, "3: it makes the volume larger"},
  };
  for (const auto& [disks, expected] : cases) {
    const std::optional<Proposal::Objection> objection = propose(recorded, sightings_of(disks)).objection;
    EXPECT_TRUE(
        contains(objection ? fmt::format("{}: {}", objection->part + 1, objection->text) : "none", expected));
  }
}

TEST(Layout, ALargerCopyOfAPartMovesNoPartThatHasStayed) {
  const DiskInfo last = part_disk(3);
  const Layout recorded = propose({}, sightings_of({part_disk(1), part_disk(2, kMiB), last})).layout;
  const auto first_size = [&](const std::vector<DiskInfo>& disks) {
    return propose(recorded, sightings_of(disks)).layout.front().bytes;
  };
  EXPECT_EQ(first_size({part_disk(4, kGiB), part_disk(2, kMiB), last}), 8 * kKiB);
  EXPECT_EQ(first_size({part_disk(2, kMiB), part_disk(1), last}), kMiB) << "they have changed places";
  EXPECT_EQ(first_size({part_disk(4, kGiB), part_disk(5)}), kGiB) << "no part has stayed";
}

TEST(Layout, TwinsThatChangePlacesAreToldApartByWhereTheyAre) {
  std::vector<PartReport> twins = sightings_of({part_disk(1), part_disk(1)});
  const Layout accepted = propose({}, twins).layout;
  EXPECT_FALSE(propose(accepted, twins).objection);
  std::swap(twins[0], twins[1]);
  EXPECT_TRUE(propose(accepted, twins).objection);
}

TEST(Layout, AConfiguredSizeGivesANewStateFolderTheSameVolume) {
  const DiskInfo before = propose({}, sightings_of({part_disk(1), part_disk(2)})).disk;
  std::vector<PartReport> grown = sightings_of({part_disk(1, kMiB), part_disk(2)});
  EXPECT_FALSE(propose({}, grown).disk.is_same_disk(before));
  grown[0].configured_bytes = 8 * kKiB;
  EXPECT_EQ(propose({}, grown).disk, before);
  grown[0].configured_bytes = 2 * kMiB;
  EXPECT_FALSE(propose({}, grown).objection.value().can_be_accepted);
}

TEST(Layout, TheWholePromisesOnlyWhatEveryPartKeeps) {
  DiskInfo thin = part_disk(2);
  thin.can_discard = thin.discard_zeroes = true;
  thin.physical_exponent = 3;
  DiskInfo odd = part_disk(1, 3 * 512);
  odd.read_only = true;
  const DiskInfo mixed = propose({}, sightings_of({odd, thin})).disk;
  EXPECT_TRUE(mixed.read_only && mixed.can_discard && !mixed.discard_zeroes);
  EXPECT_EQ(mixed.physical_exponent, 3);
  EXPECT_EQ(mixed.lowest_aligned_sector, 3);
  odd.physical_exponent = 3;
  EXPECT_EQ(propose({}, sightings_of({odd, thin})).disk.physical_exponent, 0);
}

TEST(Layout, TheSamplesAreReadAndTheirVolumeKeepsItsIdentity) {
  std::vector<DiskInfo> disks{part_disk(1), part_disk(2)};
  disks[1].target_lun = 0xabc;
  const std::string newest = rig::read_text(SPLAYGATE_SOURCE_DIR "/tests/samples/parts-v2.txt");
  for (const std::string& sample :
       {rig::read_text(SPLAYGATE_SOURCE_DIR "/tests/samples/parts-v1.txt"), newest}) {
    const Result<Layout> layout = parse_layout(sample);
    ASSERT_TRUE(layout);
    const Proposal proposal = propose(*layout, sightings_of(disks));
    EXPECT_FALSE(proposal.objection);
    EXPECT_EQ(layout_text(proposal.layout), newest);
    EXPECT_EQ(hex(proposal.disk.identity), "043b2d362d4755c101413ca4ff13c2be");
    for (size_t length = 0; length < sample.size(); ++length)
      EXPECT_FALSE(parse_layout(sample.substr(0, length))) << length;
  }
  EXPECT_TRUE(contains(parse_layout("splaygate parts 3\n").reason(), "later release"));
}

}  // namespace
}  // namespace splaygate::origin
