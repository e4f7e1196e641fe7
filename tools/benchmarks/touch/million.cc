// The layout helper on a file system with a million files.

#include <fmt/core.h>

#include "base/text.h"
#include "tools/benchmarks/touch/cases.h"
#include "tools/benchmarks/touch/fixture.h"

namespace splaygate::bench::touch {
namespace {

constexpr const char* kMillionImage = "ext4-million";

// When the branch first has data that the layout predicted. Never, if it is stopped before, or if the
// programs have no such predictor.
Time await_first_hints(const Office& office, const std::stop_token& stop) try {
  for (; !stop.stop_requested(); std::this_thread::sleep_for(50ms)) {
    if (office.branch().stat("prefetch/predictors/layout/bytes") > 0) return rig::now();
  }
  return kNever;
} catch (const std::runtime_error&) {
  return kNever;
}

Rows run_among_million(const Fixture& fixture, const Job& job, Office::Options options) {
  options.image = fixture.path_of(kMillionImage);
  const Office office(options);
  const Time ready = rig::now();
  Time hinted = kNever;
  std::jthread watcher([&](const std::stop_token& stop) { hinted = await_first_hints(office, stop); });
  const Run run =
      fixture.run_job(office.lun(), kMillionImage, job, [&] { return office.carried_when_quiet().total(); });
  watcher = {};
  fixture.keep_traces(fmt::format("million.{}", job.name), run, office);
  const std::optional<uint64_t> peak = office.home().process().peak_resident_bytes_of("splaylayout");
  return {{hinted == kNever ? "none" : format_duration(hinted - ready), format_duration(run.mount_time()),
           format_duration(run.job_time()), format_size(run.link_bytes),
           peak ? format_size(*peak) : "not running"}};
}

}  // namespace

Group million_cases(Fixture& fixture) {
  const auto among_million = [&fixture](const Job& job, const Office::Options& options) -> link::Case {
    return {job.name,
            [=, &fixture](const Office::Options& given) { return run_among_million(fixture, job, given); },
            options, [&fixture] { fixture.order_image(kMillionImage); }};
  };
  return {"million",
          "ext4 with a million files: reading 300 of them, and a walk over all with no distance",
          {"first hints after", "mount", "job", "link", "helper's peak memory"},
          {among_million({"read", "cat 17/42/* 58/03/* 96/77/* | cksum"}, far_office()),
           among_million({"walk", "find . -size +1M"}, {.megabits = 0, .round_trip = 0ms})}};
}

}  // namespace splaygate::bench::touch
