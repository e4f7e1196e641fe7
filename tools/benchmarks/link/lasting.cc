// What it costs to keep caches through restarts and outages.

#include <filesystem>
#include <thread>

#include "base/text.h"
#include "tools/benchmarks/link/cases.h"
#include "tools/benchmarks/link/data.h"
#include "tools/benchmarks/link/figures.h"
#include "tools/rig/load.h"

namespace splaygate::bench::link {
namespace {

uint64_t warm(const Office& office, uint64_t offset, uint64_t bytes) {
  const rig::Outcome outcome =
      office.branch().ctl({"volume", "warm", "disk", "--offset", fmt::format("{}B", offset), "--length",
                           fmt::format("{}B", bytes)});
  if (outcome.status != 0) throw std::runtime_error("the warm-up failed: " + outcome.output);
  return bytes;
}

// The home keeps its state on a real disk. It cannot store the other volume's log, and so does without that.
Rows logged_writes(const Office::Options& options) {
  constexpr int kRounds = 7;
  const rig::Scratch on_disk(rig::Scratch::Place::kOnDisk);
  const Office office(options);
  office.home().stop();
  std::filesystem::copy(office.home().state_dir(), on_disk.path("state"));
  std::filesystem::remove_all(office.home().state_dir());
  std::filesystem::create_directory_symlink(on_disk.path("state"), office.home().state_dir());
  std::filesystem::create_directory(on_disk.path("state/changes-other.state.new"));
  office.home().start();
  await_or_throw(
      [&] {
        return office.branch().healthy() &&
               rig::read_text(on_disk.path("state/changes-disk.state")).find("open") == std::string::npos;
      },
      "the log has not closed its regions");

  Rows rows;
  uint64_t seed = 0;
  const auto compare = [&](const char* what, unsigned depth, int rounds) {
    std::array<double, 2> rates{};
    for (int i = 0; i < 2 * rounds; ++i) {
      const auto volume = static_cast<Office::Volume>((i + i / 2) % 2);
      const rig::Pattern pattern = rig::uniform({0, Office::kVolumeBytes}, 4 * kKiB, ++seed);
      rates[volume] += rig::measure_writes(office.lun(volume), pattern, depth, 1s).per_second / rounds;
    }
    rows.push_back({what, fmt::format("{:.0f}/s", rates[0]), fmt::format("{:.0f}/s", rates[1]),
                    fmt::format("{:.2f}", rates[0] / rates[1])});
  };
  compare("depth 1, the first second", 1, 1);
  compare("depth 1", 1, kRounds);
  compare("depth 32", 32, kRounds);
  return rows;
}

Rows reads_in_an_outage(const Office::Options& options) {
  constexpr Extent kLocal{0, 256 * kMiB};
  constexpr int kRounds = 7;
  Office office(options);
  office.put_at_origin(Office::kDisk, 0, random_data(kLocal.length, 1));
  warm(office, 0, kLocal.length);
  const auto add_rates = [&](std::array<double, 2>& rates) {
    for (const unsigned depth : {1U, 16U})
      rates[depth / 16] +=
          rig::measure_reads(office.lun(), rig::uniform(kLocal, 64 * kKiB, depth), depth, 1s).per_second /
          kRounds;
  };
  std::array<double, 2> alone{};
  std::array<double, 2> beside{};
  for (int round = 0; round < kRounds; ++round) {
    office.set_link(rig::Relay::State::kCut);
    add_rates(alone);
    std::vector<std::jthread> writers;
    for (const uint64_t offset : {512 * kMiB, 768 * kMiB}) {
      writers.emplace_back([&office, offset] {
        rig::measure_writes(office.lun(), rig::sequential({offset, 16 * kMiB}, kMiB), 16, 1min);
      });
    }
    await_or_throw([&] { return office.branch().shows("/initiators/1/commands_in_flight", "16"); },
                   "no writer waits");
    add_rates(beside);
    office.set_link(rig::Relay::State::kOpen);
  }
  const auto row = [&](const char* what, size_t i) -> Table::Row {
    return {what, fmt::format("{:.0f}/s", beside[i]), fmt::format("{:.0f}/s", alone[i]),
            fmt::format("{:.2f}", beside[i] / alone[i])};
  };
  return {row("depth 1", 0), row("depth 16", 1)};
}

// A twentieth of the tier is filled, in runs all over a volume of its size.
Rows large_tier(const Office::Options& options) {
  constexpr uint64_t kRunBytes = 64 * kMiB;
  const Office office(options);
  const Data data = source_data(kRunBytes);
  uint64_t held = 0;
  for (uint64_t at = 0; at < options.disk_bytes; at += 20 * kRunBytes) {
    office.put_at_origin(Office::kDisk, at, data);
    held += warm(office, at, kRunBytes);
  }
  office.branch().stop();
  const Time start = rig::now();
  office.branch().start();
  await_or_throw([&] { return office.branch().healthy(); }, "the branch has not come back");
  const Time started = rig::now();

  const rig::Modem::Counts before = office.modem().carried();
  office.branch().ctl({"volume", "refresh", "disk"});
  await_or_throw([&] { return office.branch().query("status", "/jobs") == "[]"; },
                 "the revalidation has not ended");
  const Duration revalidating = rig::now() - started;
  if (office.branch().stat("consistency/revalidated_bytes") != held)
    throw std::runtime_error("not all was kept");
  return {{format_size(held), format_duration(started - start), format_duration(revalidating),
           format_size((office.modem().carried() - before).total()),
           format_size(office.branch().process().peak_resident_bytes()),
           format_size(options.memory_limit())}};
}

}  // namespace

Group log_cases() {
  return {"log",
          "random 4 KiB write-through writes, with the home's change log on a real disk and without one",
          {"", "with", "without", "ratio"},
          {{"0ms", logged_writes, {.megabits = 0, .round_trip = 0ms}},
           {"40ms", logged_writes, {.megabits = 50}}}};
}

Group outage_cases() {
  return {"outage",
          "64 KiB reads from the disk tier with the link cut, while two writers wait with 1 MiB at depth 16, "
          "and alone",
          {"", "beside writers", "alone", "ratio"},
          {{"reads",
            reads_in_an_outage,
            {.megabits = 0,
             .round_trip = 0ms,
             .memory_bytes = 32 * kMiB,
             .tier_bytes = 512 * kMiB,
             .volume_keys = "owner: branch"}}}};
}

Group tier_cases() {
  const auto sized = [](uint64_t gibibytes) -> Case {
    return {fmt::format("{}g", gibibytes),
            large_tier,
            {.megabits = 0,
             .memory_bytes = 32 * kMiB,
             .tier_bytes = gibibytes * kGiB,
             .disk_bytes = gibibytes * kGiB}};
  };
  return {"tier",
          "a sparse disk tier of that size: a restart, and a refresh 40 ms from the home",
          {"held", "start", "revalidation", "on the link", "peak memory", "its limit"},
          {sized(25), sized(100)}};
}

}  // namespace splaygate::bench::link
