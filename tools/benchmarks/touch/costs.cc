// What prediction costs where it cannot help.

#include <fmt/core.h>

#include <filesystem>

#include "base/text.h"
#include "tools/benchmarks/link/figures.h"
#include "tools/benchmarks/link/probe.h"
#include "tools/benchmarks/touch/cases.h"
#include "tools/benchmarks/touch/fixture.h"
#include "tools/benchmarks/touch/interruption.h"

namespace splaygate::bench::touch {
namespace {

Rows read_at_random(const Office::Options& options, uint64_t read_bytes) {
  constexpr uint64_t kReads = 3000;
  constexpr unsigned kDepth = 8;
  const Office office(options);
  const Extent disk{0, std::filesystem::file_size(office.origin().file())};
  const auto fetched = [&] {
    office.carried_when_quiet();
    return (options.chained ? office.home() : office.branch()).stat("origin/reads/bytes");
  };
  Table::Row row;
  for (const uint64_t seed : {1U, 2U, 3U}) {
    check_for_signal();
    const uint64_t before = fetched();
    const rig::Measurement reads =
        rig::measure_reads(office.lun(), rig::uniform(disk, read_bytes, seed, kReads), kDepth);
    row.push_back(fmt::format("{:.2f}", link::ratio_of(fetched() - before, kReads * read_bytes)));
    row.push_back(format_duration(reads.mean));
  }
  return {row};
}

Rows miss_beside_programs(const Fixture& fixture, const std::string& image, Office::Options options) {
  options.image = fixture.path_of(image);
  // Its reads would otherwise be widened until they hit.
  options.other_keys = "prefetch: off";
  const Office office(options);
  link::Probe probe(office, 4 * kKiB, Office::kOther);
  const link::Probe::Waits idle = probe.measure(1s, 10ms);

  const Tap tap(office.lun());
  Mount mount(tap, fixture.place_in(image));
  std::string commands;
  for (const Job& job : {kPython, kPreprocess, kGrep, kFind, kPerl, kGit, kCompile})
    commands += fmt::format("{} && ", job.command);
  mount.start(commands + "true");
  const link::Meter meter(office.modem());
  const link::Probe::Waits busy = probe.measure(6s, 50ms);
  const uint64_t rate = meter.rates().down;
  mount.check();
  Table::Row row = link::waits_row(busy, idle);
  row.push_back(link::as_percent(rate, options.rate()));
  return {row};
}

}  // namespace

Group random_cases(Fixture& fixture) {
  const auto blank = [](std::string name, uint64_t read_bytes, bool chained) -> link::Case {
    Office::Options options = far_office();
    options.disk_bytes = 64 * kGiB;
    options.chained = chained;
    return {std::move(name), [=](const Office::Options& given) { return read_at_random(given, read_bytes); },
            options};
  };
  const auto among_files = [&fixture](Office::Options given) {
    given.image = fixture.path_of("ext4-million");
    return read_at_random(given, 4 * kKiB);
  };
  return {"random",
          "bytes from the origin for each byte of uniform random reads, over 64 GiB or a million files",
          {"first 3,000 reads", "mean wait", "next 3,000", "mean wait", "next 3,000", "mean wait"},
          {blank("4k", 4 * kKiB, true),
           blank("16k", 16 * kKiB, true),
           blank("no-home", 4 * kKiB, false),
           {"files", among_files, far_office(), [&fixture] { fixture.order_image("ext4-million"); }}}};
}

Group beside_cases(Fixture& fixture) {
  const auto beside = [&fixture](std::string name, const std::string& image, bool chained) -> link::Case {
    Office::Options options = far_office();
    options.chained = chained;
    return {
        std::move(name),
        [=, &fixture](const Office::Options& given) { return miss_beside_programs(fixture, image, given); },
        options, [=, &fixture] { fixture.order_image(image); }};
  };
  return {"beside",
          "4 KiB misses on another volume, while one program after another starts",
          {"mean", "99%", "idle mean", "ratio", "misses", "use down"},
          {beside("ext4", "ext4-scattered", true), beside("unknown", "unknown-scattered", true),
           beside("no-home", "ext4-scattered", false)}};
}

}  // namespace splaygate::bench::touch
