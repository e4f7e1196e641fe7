// Each thing that a node trusts meets each mishap, while the node runs and while it is stopped.

#include <filesystem>

#include "tests/system/fixture.h"
#include "tools/rig/relay.h"

namespace splaygate::test {
namespace {

namespace fs = std::filesystem;

enum class Thing { kLun, kOriginFile, kTier, kJournal, kStateDir };
constexpr std::array kThingNames{"the origin's LUN", "the origin's file", "the tier", "the journal",
                                 "state_dir"};

enum class Mishap {
  kDeleted,
  kReplaced,
  kOlderCopy,
  kOlderCopyInPlace,
  kRenamed,
  kShrunk,
  kGrown,
  kShrunkAndGrown
};
constexpr std::array kMishapNames{"deleted",
                                  "replaced",
                                  "put back from an older copy",
                                  "overwritten with an older copy",
                                  "renamed",
                                  "shrunk",
                                  "grown",
                                  "shrunk and grown"};

// What the manual, or the message, has the operator do.
enum class WayOut {
  kNone,
  kPutBack,       // and restart
  kSameDisk,      // volume accept --same-disk
  kGiveUp,        // volume salvage --discard
  kRemoveState,   // the journal's state file, and restart
  kRestoreOrder,  // for what cannot be seen: volume discard-dirty, and volume refresh
  kRefresh,
  kTakeItAsItIs,  // the origin's file is what it is, and the LUN must follow it
};

struct Ending {
  std::string named{};  // by status, or by the refusal to start. Empty if nothing is wrong
  WayOut way_out = WayOut::kNone;
};

struct MishapCase {
  std::vector<std::pair<Thing, Mishap>> events;
  Ending stopped;
  // If it happens under a running node: what status says then, and how the next start ends, if not alike.
  std::string named_at_once{};
  std::optional<Ending> running{};
  int exit_status = 0;
};

// A node with a warm tier and, where its origin is a LUN, dirty data. It has older copies of all that it
// trusts, and those of another node.
class Scene {
 public:
  static constexpr uint64_t kDiskBytes = 2 * kMiB;
  static constexpr uint64_t kWriteBytes = 256 * kKiB;

  explicit Scene(Thing origin, uint8_t first_byte = 1) : on_file_(origin == Thing::kOriginFile) {
    model_ = filled(kDiskBytes, first_byte);
    rig::write_range(path_of(origin), 0, model_);
    gateway_.emplace(settings());
    gateway_->ctl({"volume", "warm", "disk", "--length", "2MiB"});
    make_dirty(0, static_cast<uint8_t>(first_byte + 1));
    EXPECT_EQ(gateway_->stop(), 0);
  }

  // The copies are older by a write, and by the dirty data.
  void live_on() {
    for (const Thing thing :
         {on_file_ ? Thing::kOriginFile : Thing::kLun, Thing::kTier, Thing::kJournal, Thing::kStateDir})
      fs::copy(path_of(thing), spare(thing, "older"));
    start();
    Initiator(gateway_->lun()).write(0, written(0, 3), true);
    Initiator(gateway_->lun()).write(kDiskBytes - kWriteBytes, written(kDiskBytes - kWriteBytes, 3), true);
    output_of(*gateway_, {"volume", "flush", "disk"});
    EXPECT_TRUE(same(Initiator(gateway_->lun()).read({0, kDiskBytes}), model_));
    clean_ = model_;
    make_dirty(kWriteBytes, 4);
  }

  void play(const MishapCase& tried, bool while_running, const Scene& other) {
    if (!while_running) {
      EXPECT_EQ(gateway_->stop(), 0);
    }
    for (const auto& [thing, mishap] : tried.events) strike(thing, mishap, other);
    if (while_running) carry_on(tried);

    const Ending& ending = while_running ? tried.running.value_or(tried.stopped) : tried.stopped;
    const bool started = try_start(ending.way_out != WayOut::kRestoreOrder);
    if (!ending.named.empty()) {
      EXPECT_TRUE(started ? gateway_->reports(ending.named) : contains(gateway_->log(), ending.named));
      Data data;
      EXPECT_TRUE(!started || Initiator(gateway_->lun()).try_read({0, 512}, data) != "good");
    }
    take(ending.way_out, tried.events.front().first);
    expect_right();
  }

  ~Scene() {
    if (gateway_ && testing::Test::HasFailure()) std::cerr << gateway_->log();
  }

 private:
  std::string settings() const {
    const std::string origin = on_file_ ? tgt_.file() : tgt_.lun().via(link_.port()).url();
    return rig::Gateway::one_volume(
        origin, 256 * kKiB, "mode: write-back, prefetch: off, origin_timeout: 1s",
        fmt::format("disk: {{path: {}, size: 4MiB}}, journal: {{path: {}, size: 2MiB}}",
                    path_of(Thing::kTier), path_of(Thing::kJournal)));
  }

  std::string path_of(Thing thing) const {
    if (thing == Thing::kStateDir) return gateway_->state_dir();
    if (thing == Thing::kTier || thing == Thing::kJournal)
      return scratch_.path(thing == Thing::kTier ? "tier" : "journal");
    return tgt_.file();
  }

  std::string spare(Thing thing, std::string_view kind) const {
    return scratch_.path(fmt::format("{}-{}", static_cast<int>(thing), kind));
  }

  Data written(uint64_t offset, uint8_t value) {
    Data data = filled(kWriteBytes, value);
    overwrite(model_, offset, data);
    return data;
  }

  void make_dirty(uint64_t offset, uint8_t value) {
    link_.set_state(rig::Relay::State::kCut);
    Initiator(gateway_->lun()).write(offset, written(offset, value), true);
    if (on_file_) {
      output_of(*gateway_, {"volume", "flush", "disk"});
    } else {
      EXPECT_TRUE(gateway_->reports("origin"));
    }
  }

  bool try_start(bool with_origin) {
    link_.set_state(with_origin ? rig::Relay::State::kOpen : rig::Relay::State::kCut);
    gateway_->configure(settings());
    try {
      gateway_->start();
    } catch (const std::runtime_error&) {
      return false;
    }
    return true;
  }

  void start() { ASSERT_TRUE(try_start(true)) << gateway_->log(); }

  void strike(Thing thing, Mishap mishap, const Scene& other) {
    const std::string path = path_of(thing);
    const bool goes =
        mishap == Mishap::kDeleted || mishap == Mishap::kReplaced || mishap == Mishap::kOlderCopy;
    fs::copy(path, spare(thing, "was"));
    if (thing == Thing::kLun) return strike_lun(mishap, other);
    if (goes) fs::remove_all(path);
    if (mishap == Mishap::kReplaced) fs::copy(other.path_of(thing), path);
    if (mishap == Mishap::kRenamed) {
      fs::remove_all(spare(thing, "was"));
      fs::rename(path, spare(thing, "was"));
    }
    if (mishap == Mishap::kOlderCopy || mishap == Mishap::kOlderCopyInPlace)
      fs::copy(spare(thing, "older"), path, kOverwrite);
    if (mishap < Mishap::kShrunk) return;
    if (thing != Thing::kStateDir) return resize(path, mishap);
    for (const fs::directory_entry& file : fs::directory_iterator(path)) resize(file.path(), mishap);
  }

  // The other target has the same serial number, as stock ones do.
  void strike_lun(Mishap mishap, const Scene& other) {
    tgt_.delete_lun();
    if (mishap == Mishap::kDeleted) return;
    if (mishap == Mishap::kReplaced) fs::copy(other.tgt_.file(), tgt_.file(), kOverwrite);
    if (mishap == Mishap::kOlderCopy || mishap == Mishap::kOlderCopyInPlace)
      fs::copy(spare(Thing::kLun, "older"), tgt_.file(), kOverwrite);
    if (mishap >= Mishap::kShrunk) resize(tgt_.file(), mishap);
    if (mishap != Mishap::kReplaced && mishap != Mishap::kRenamed) return tgt_.add_lun();
    tgt_.kill();
    tgt_.options.target += "2";
    tgt_.start();
  }

  // The dirty data is in the journal's first half, but not its first quarter.
  static void resize(const fs::path& path, Mishap mishap) {
    const uint64_t bytes = fs::file_size(path);
    if (mishap != Mishap::kGrown) fs::resize_file(path, bytes / (path.filename() == "journal" ? 5 : 2));
    if (mishap != Mishap::kShrunk) fs::resize_file(path, mishap == Mishap::kGrown ? 2 * bytes : bytes);
  }

  // What is acknowledged now must last. The origin comes back only where that is how the mishap shows.
  void carry_on(const MishapCase& tried) {
    const Thing thing = tried.events.front().first;
    const bool is_unseen = tried.stopped.way_out == WayOut::kRestoreOrder;
    if ((thing == Thing::kLun && !is_unseen) || thing == Thing::kTier)
      link_.set_state(rig::Relay::State::kOpen);
    if (!tried.named_at_once.empty() && thing != Thing::kJournal) {
      EXPECT_TRUE(gateway_->reports(tried.named_at_once));
    }
    if (thing == Thing::kTier) {
      // The next login at the origin may be further off than a command waits.
      EXPECT_TRUE(rig::eventually([&] { return gateway_->ctl({"volume", "rescan", "disk"}).status == 0; }));
      EXPECT_TRUE(same(Initiator(gateway_->lun()).read({0, kDiskBytes}), model_));
    }
    if (thing != Thing::kOriginFile && thing != Thing::kLun) {
      const bool acknowledged =
          Initiator(gateway_->lun()).try_write(2 * kWriteBytes, filled(kWriteBytes, 5), true) == "good";
      // A journal that was moved has it all the same.
      if (tried.events.front().second != Mishap::kRenamed) {
        EXPECT_EQ(acknowledged, tried.named_at_once.empty());
      }
      if (acknowledged) written(2 * kWriteBytes, 5);
    }
    if (!tried.named_at_once.empty()) {
      EXPECT_TRUE(gateway_->reports(tried.named_at_once));
    }
    EXPECT_EQ(gateway_->stop(), tried.exit_status);
  }

  void take(WayOut way_out, Thing thing) {
    switch (way_out) {
      case WayOut::kNone: break;
      case WayOut::kPutBack:
        gateway_->stop();
        put_back(thing);
        return start();
      case WayOut::kRemoveState:
        gateway_->stop();
        for (const fs::directory_entry& file : fs::directory_iterator(path_of(Thing::kStateDir))) {
          if (file.path().filename().string().starts_with("journal-")) fs::remove(file);
        }
        return start();
      case WayOut::kSameDisk: output_of(*gateway_, {"volume", "accept", "disk", "--same-disk"}); break;
      case WayOut::kGiveUp:
        output_of(*gateway_, {"volume", "salvage", "disk", "--discard"});
        model_ = clean_;
        break;
      case WayOut::kRestoreOrder:
        output_of(*gateway_, {"volume", "discard-dirty", "disk", "--yes"});
        model_ = origin_contents();
        link_.set_state(rig::Relay::State::kOpen);
        [[fallthrough]];
      case WayOut::kRefresh: output_of(*gateway_, {"volume", "refresh", "disk"}); [[fallthrough]];
      case WayOut::kTakeItAsItIs:
        if (way_out != WayOut::kRestoreOrder) model_ = origin_contents();
    }
  }

  void put_back(Thing thing) {
    if (thing != Thing::kLun) {
      fs::remove_all(path_of(thing));
      // The journal that was open is saved at the stop.
      const std::string rescued = path_of(thing) + ".rescued-1";
      return fs::rename(fs::exists(rescued) ? rescued : spare(thing, "was"), path_of(thing));
    }
    // Nothing may have been written to what stood in its place.
    const Data found = origin_contents();
    EXPECT_EQ(std::count(found.begin(), found.end(), 4), 0);
    tgt_.kill();
    fs::copy(spare(thing, "was"), tgt_.file(), kOverwrite);
    tgt_.options.target = rig::Tgt::Options().target;
    tgt_.start();
  }

  Data origin_contents() const { return rig::read_range(tgt_.file(), {0, fs::file_size(tgt_.file())}); }

  void expect_right() {
    ASSERT_TRUE(becomes_healthy(*gateway_)) << gateway_->ctl({"status"}).output;
    model_.resize(fs::file_size(tgt_.file()));
    EXPECT_EQ(gateway_->query("status", "/volumes/0/size_bytes"), std::to_string(model_.size()));
    EXPECT_TRUE(same(Initiator(gateway_->lun()).read({0, model_.size()}), model_));
    output_of(*gateway_, {"volume", "flush", "disk"});
    EXPECT_TRUE(same(origin_contents(), model_));
    EXPECT_EQ(gateway_->stop(), 0);
  }

  static constexpr fs::copy_options kOverwrite =
      fs::copy_options::overwrite_existing | fs::copy_options::recursive;

  bool on_file_;
  rig::Scratch scratch_;
  rig::Tgt tgt_{{.bytes = kDiskBytes}};
  rig::Relay link_{tgt_.lun().port, 0ms};
  Data model_;
  Data clean_;  // without the dirty data
  std::optional<TestGateway> gateway_;
};

void play_all(const std::vector<MishapCase>& cases) {
  const Scene other(Thing::kLun, 100);
  side_by_side(2 * cases.size(), 4, [&](size_t number) {
    const MishapCase& tried = cases[number / 2];
    const bool while_running = number % 2 == 1;
    std::string name = while_running ? "while it runs" : "while it is stopped";
    for (const auto& [thing, mishap] : tried.events)
      name += fmt::format(", {} is {}", kThingNames[static_cast<size_t>(thing)],
                          kMishapNames[static_cast<size_t>(mishap)]);
    SCOPED_TRACE(name);
    Scene scene(tried.events.front().first == Thing::kOriginFile ? Thing::kOriginFile : Thing::kLun);
    scene.live_on();
    scene.play(tried, while_running, other);
  });
}

using enum Thing;
using enum Mishap;
using enum WayOut;

TEST(Mishaps, OfTheOriginsLunEndInRightDataOrANamedProblemWithAWayOut) {
  play_all({
      {{{kLun, kDeleted}}, {"no such LUN", kPutBack}, "no such LUN"},
      {{{kLun, kReplaced}}, {"one of another target or LUN", kPutBack}, "Target not found"},
      {{{kLun, kOlderCopy}}, {"", kRestoreOrder}},
      {{{kLun, kRenamed}}, {"splayctl volume accept disk --same-disk", kSameDisk}, "Target not found"},
      {{{kLun, kShrunk}}, {"Give it its size back", kPutBack}, "Give it its size back"},
      {{{kLun, kGrown}}, {}},
      {{{kLun, kShrunkAndGrown}}, {"", kRestoreOrder}},
  });
}

TEST(Mishaps, OfTheOriginsFileEndInRightDataOrANamedProblemWithAWayOut) {
  play_all({
      {{{kOriginFile, kDeleted}}, {"No such file", kPutBack}, "was deleted", {}, 1},
      {{{kOriginFile, kReplaced}}, {"", kTakeItAsItIs}, "splayctl volume accept disk", {}, 1},
      {{{kOriginFile, kOlderCopy}}, {"", kTakeItAsItIs}, "splayctl volume accept disk", {}, 1},
      {{{kOriginFile, kOlderCopyInPlace}}, {"", kRefresh}},
      {{{kOriginFile, kRenamed}}, {"No such file", kPutBack}, "was moved away"},
      {{{kOriginFile, kShrunk}}, {}},
      {{{kOriginFile, kGrown}}, {}},
      {{{kOriginFile, kShrunkAndGrown}}, {"", kRefresh}},
  });
}

TEST(Mishaps, OfTheTierEndInRightData) {
  std::vector<MishapCase> cases;
  cases.reserve(kMishapNames.size());
  for (size_t mishap = 0; mishap < kMishapNames.size(); ++mishap)
    cases.push_back({{{kTier, static_cast<Mishap>(mishap)}}, {}});
  play_all(cases);
}

TEST(Mishaps, OfTheJournalEndInRightDataOrANamedProblemWithAWayOut) {
  const std::string discard = "splayctl volume salvage disk --discard";
  play_all({
      {{{kJournal, kDeleted}}, {discard, kGiveUp}, "was deleted", Ending(), 1},
      {{{kJournal, kReplaced}}, {"not the one that", kPutBack}, "was deleted or replaced", {}, 1},
      {{{kJournal, kOlderCopy}}, {"is an older copy", kPutBack}, "was deleted or replaced", {}, 1},
      {{{kJournal, kOlderCopyInPlace}}, {"is an older copy", kGiveUp}, "", Ending{"is damaged", kGiveUp}},
      {{{kJournal, kRenamed}}, {"Put the right one back", kPutBack}, "was moved away", {}, 1},
      {{{kJournal, kShrunk}}, {"is damaged", kGiveUp}, "was cut short", {}, 1},
      {{{kJournal, kGrown}}, {}},
      {{{kJournal, kShrunkAndGrown}}, {"is damaged", kGiveUp}},
  });
}

// A stop writes its files anew.
TEST(Mishaps, OfStateDirEndInRightDataOrANamedProblemWithAWayOut) {
  const Ending damaged{"is damaged, or from a later release", kRemoveState};
  play_all({
      {{{kStateDir, kDeleted}}, {}},
      {{{kStateDir, kReplaced}}, {"remove that file to take this one over", kRemoveState}, "", Ending()},
      {{{kStateDir, kOlderCopy}}, {}},
      {{{kStateDir, kOlderCopyInPlace}}, {}},
      {{{kStateDir, kRenamed}}, {}},
      {{{kStateDir, kShrunk}}, damaged, "", Ending()},
      {{{kStateDir, kGrown}}, damaged, "", Ending()},
      {{{kStateDir, kShrunkAndGrown}}, damaged, "", Ending()},
  });
}

TEST(Mishaps, OneAfterAnotherEndInRightDataOrANamedProblemWithAWayOut) {
  play_all({
      {{{kLun, kReplaced}, {kStateDir, kDeleted}}, {"one of another target or LUN", kPutBack}},
      {{{kLun, kReplaced}, {kTier, kOlderCopy}}, {"one of another target or LUN", kPutBack}},
      {{{kTier, kOlderCopy}, {kStateDir, kDeleted}}, {}},
      {{{kJournal, kDeleted}, {kTier, kReplaced}},
       {"was not closed empty", kGiveUp},
       "was deleted",
       Ending(),
       1},
      {{{kJournal, kRenamed}, {kStateDir, kOlderCopy}},
       {"was not closed empty", kPutBack},
       "was moved away",
       {},
       1},
  });
}

}  // namespace
}  // namespace splaygate::test
