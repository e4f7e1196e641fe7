// What a journal holds, how fast it drains, and what a mirror costs.

#include <thread>

#include "base/text.h"
#include "tools/benchmarks/link/cases.h"
#include "tools/benchmarks/link/figures.h"
#include "tools/rig/load.h"

namespace splaygate::bench::link {
namespace {

uint64_t figure_of(const rig::Gateway& gateway, const std::string& field) {
  return std::stoull(gateway.query("status", "/volumes/0/" + field));
}

// Until one fails.
Rows scattered_writes(const Office::Options& options, unsigned depth) {
  Office office(options);
  office.set_link(rig::Relay::State::kCut);
  try {
    rig::measure_writes(office.lun(), rig::uniform({0, options.disk_bytes}, 4 * kKiB, 1), depth, 30min);
  } catch (const std::runtime_error&) {
    // The journal is full.
  }
  const uint64_t held = figure_of(office.branch(), "dirty_bytes");
  uint64_t peak = office.branch().process().peak_resident_bytes();
  office.branch().kill();
  const Time start = rig::now();
  office.branch().start();
  const Duration restart = rig::now() - start;
  if (figure_of(office.branch(), "dirty_bytes") < held)
    throw std::runtime_error("the restart has lost writes");
  peak = std::max(peak, office.branch().process().peak_resident_bytes());
  return {
      {format_size(held), format_size(peak), format_size(options.memory_limit()), format_duration(restart)}};
}

// Two sessions for each volume, one that writes and one that reads.
Rows many_volumes(const Office::Options& options) {
  constexpr uint16_t kVolumes = 100;
  constexpr Extent kWhole{0, 64 * kMiB};
  const rig::Scratch scratch;
  std::string volumes;
  std::string luns;
  for (uint16_t i = 0; i < kVolumes; ++i) {
    volumes += fmt::format("{{name: v{}, origin: {}, mode: write-back}}, ", i,
                           scratch.sparse_file(std::to_string(i), kWhole.length));
    luns += fmt::format("{0}: v{0}, ", i);
  }
  const rig::Gateway gateway(fmt::format("cache: {{memory: {}B, journal: {{path: {}, size: {}B}}}}\nvolumes: "
                                         "[{}]\ntargets: [{{iqn: '{}', luns: {{{}}}}}]\n",
                                         options.memory_bytes, scratch.path("journal"), options.journal_bytes,
                                         volumes, rig::Gateway::kTarget, luns),
                             {}, options.programs);
  std::atomic<unsigned> failures = 0;
  std::vector<std::jthread> sessions;
  sessions.reserve(2 * kVolumes);
  for (uint16_t i = 0; i < 2 * kVolumes; ++i) {
    sessions.emplace_back([&, i] {
      const rig::Lun lun = gateway.lun(i / 2);
      const rig::Pattern pattern = rig::uniform(kWhole, i % 4 < 2 ? 4 * kKiB : 256 * kKiB, i);
      try {
        i % 2 == 0 ? rig::measure_writes(lun, pattern, 8, 15s) : rig::measure_reads(lun, pattern, 8, 15s);
      } catch (const std::runtime_error&) {
        ++failures;
      }
    });
  }
  sessions.clear();
  if (failures > 0) throw std::runtime_error(fmt::format("{} sessions have failed", failures.load()));
  return {
      {"-", format_size(gateway.process().peak_resident_bytes()), format_size(options.memory_limit()), "-"}};
}

// From the first command until all is at the origin.
Duration time_to_arrive(const Office& office, const rig::Words& commands) {
  rig::Words qemu{"qemu-io", "--format=raw", "--cache=none", "--discard=unmap", office.lun().url()};
  for (const std::string& command : commands) qemu.insert(qemu.end(), {"-c", command});
  const Time start = rig::now();
  rig::run_checked(qemu);
  office.drain();
  return rig::now() - start;
}

Rows commits(const Office::Options& options) {
  constexpr int kCommits = 2000;
  const Office office(options);
  rig::Words commands;
  for (int i = 0; i < kCommits; ++i) {
    commands.push_back(fmt::format("write -q -P {} {} 4k", i % 250, (1 + i) * 8192));
    commands.push_back(fmt::format("write -q -f -P {} 0 4k", i % 251));
  }
  const Duration took = time_to_arrive(office, commands);
  return {{format_duration(took), fmt::format("{:.0f} commits/s", kCommits / seconds_of(took))}};
}

Rows discards(const Office::Options& options) {
  const Office office(options);
  rig::Words commands;
  for (uint64_t at = 0; at < options.disk_bytes; at += kGiB)
    commands.push_back(fmt::format("discard -q {} 1g", at));
  const Duration took = time_to_arrive(office, commands);
  return {{format_duration(took),
           fmt::format("{:.0f} GiB/s", ratio_of(options.disk_bytes, kGiB) / seconds_of(took))}};
}

// The second volume has no mirror. `options.round_trip` is that between the pair.
Rows mirrored_writes(const Office::Options& options) {
  constexpr int kRounds = 9;
  const rig::Scratch on_disk(rig::Scratch::Place::kOnDisk);
  const rig::Scratch for_the_mirror(options.journal_place);
  const auto journal = [](const std::string& path) {
    return fmt::format("journal: {{path: {}, size: 256MiB}}", path);
  };
  const std::array origins{rig::Tgt({.bytes = kGiB}),
                           rig::Tgt({.bytes = kGiB, .target = "iqn.2026-12.test:other"})};
  const std::string keys = "home: dc, owner: east, mode: write-back";
  rig::Chain::Options layout{
      .origin = origins[0].lun().url(),
      .nodes = {{"dc"},
                {.name = "east", .exports = true, .cache_keys = journal(on_disk.path("east"))},
                {.name = "west",
                 .volume_keys = keys + ", mirror: west",
                 .cache_keys = journal(for_the_mirror.path("west"))}},
      .links = {{"east", "west", options.round_trip}, {"east", "dc", 40ms, 40}, {"west", "dc", 40ms, 40}},
      .volume_keys = keys + ", mirror: west",
      .chain_keys = "lease: 5s",
      .programs = options.programs,
      .more_volumes = {{"other", origins[1].lun().url(), keys}}};
  rig::Chain chain(layout);
  chain.await_health();
  rig::Gateway& owner = chain["east"];

  // With the line down, so that destaging takes no processor from them.
  chain.set_links_of("dc", rig::Relay::State::kCut);
  std::array<std::vector<Duration>, 2> times;
  for (int i = 0; i < 2 * kRounds; ++i) {
    const auto lun = static_cast<uint16_t>((i + i / 2) % 2);
    times[lun].push_back(
        rig::measure_fua_writes(owner.lun(lun), rig::uniform({0, 4 * kMiB}, 4 * kKiB, 1, 300), 1).median);
  }
  const Duration mirrored = rig::summarise(times[0], 1s).median;
  const Duration alone = rig::summarise(times[1], 1s).median;
  std::string round_trip;
  for (const char* peer : {"/peers/0/", "/peers/1/"}) {
    if (owner.query("status", std::string(peer) + "name") == "west")
      round_trip = owner.query("status", std::string(peer) + "round_trip_us");
  }
  chain.set_links_of("dc", rig::Relay::State::kOpen);
  chain.await_health();

  owner.kill();
  const Time start = rig::now();
  await_or_throw([&] { return chain["west"].log().find("has taken over") != std::string::npos; },
                 "the mirror has not taken over");
  return {{format_duration(mirrored), format_duration(alone), format_duration(mirrored - alone),
           round_trip + " µs", format_duration(rig::now() - start)}};
}

}  // namespace

Group capacity_cases() {
  const auto journal_of = [](uint64_t gibibytes, unsigned depth) -> Case {
    return {fmt::format("{}g-depth{}", gibibytes, depth),
            [depth](const Office::Options& options) { return scattered_writes(options, depth); },
            {.write_back = true,
             .memory_bytes = 32 * kMiB,
             .journal_bytes = gibibytes * kGiB,
             .journal_place = rig::Scratch::Place::kOnDisk,
             .volume_keys = "origin_timeout: 3s",
             .disk_bytes = 1024 * kGiB}};
  };
  return {"capacity",
          "scattered 4 KiB writes with the link cut, until the journal is full; and 100 busy volumes",
          {"held", "peak memory", "its limit", "restart"},
          {journal_of(1, 32),
           journal_of(1, 1),
           journal_of(10, 32),
           {"volumes",
            many_volumes,
            {.write_back = true, .memory_bytes = 16 * kMiB, .journal_bytes = 256 * kMiB}}}};
}

Group drain_cases() {
  return {
      "drain",
      "ordered destaging at 40 ms and 50 Mbit/s: a write and a FUA rewrite of one block; 1 TiB of discards",
      {"time", "rate"},
      {{"commits", commits, {.megabits = 50, .write_back = true}},
       {"discards", discards, {.megabits = 50, .write_back = true, .disk_bytes = 1024 * kGiB}}}};
}

Group mirror_cases() {
  return {
      "mirror",
      "4 KiB FUA writes at depth 1, and a takeover after a kill. The owner's journal is on a real disk",
      {"mirrored", "alone", "difference", "round trip", "takeover"},
      {{"1ms", mirrored_writes, {.round_trip = 1ms}},
       {"0ms", mirrored_writes, {.round_trip = 0ms}},
       {"one-disk", mirrored_writes, {.round_trip = 1ms, .journal_place = rig::Scratch::Place::kOnDisk}}}};
}

}  // namespace splaygate::bench::link
