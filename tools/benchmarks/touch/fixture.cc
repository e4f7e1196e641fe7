#include "tools/benchmarks/touch/fixture.h"

#include <fmt/core.h>

#include <csignal>
#include <filesystem>
#include <fstream>

#include "base/text.h"
#include "tools/benchmarks/touch/interruption.h"

namespace splaygate::bench::touch {

void Fixture::order_direct_run(const std::string& image, const Job& job) {
  order_image(image);
  if (settings_.gateway_only) return;
  direct_runs_.try_emplace({image, job.name}, std::async(std::launch::deferred, [this, image, job] {
                             check_for_signal();
                             return run_direct(path_of(image), image, job);
                           }));
}

void Fixture::prepare() {
  // Each has a copy of its image in memory.
  constexpr unsigned kSideBySide = 8;
  if (!settings_.traces.empty()) std::filesystem::create_directories(settings_.traces);
  make_images();
  if (direct_runs_.empty()) return;
  fmt::print(stderr, "bench: jobs to run straight to tgt first: {}\n", direct_runs_.size());
  std::vector<std::shared_future<Run>> runs;
  runs.reserve(direct_runs_.size());
  for (const auto& [names, run] : direct_runs_) runs.push_back(run);
  std::atomic<size_t> next = 0;
  std::array<std::jthread, kSideBySide> threads;
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      for (size_t index = next++; index < runs.size(); index = next++) runs[index].wait();
    });
    // Copying an image is not idle.
    await([&] { return next >= runs.size(); }, 500ms);
  }
}

void Fixture::make_images() const {
  rig::Words command{"make-image", folder()};
  for (const std::string& image : images_) {
    if (!std::filesystem::exists(path_of(image))) command.push_back(image);
  }
  if (command.size() == 2) return;
  fmt::print(stderr, "bench: images to make: {}\n", command.size() - 2);
  std::filesystem::create_directories(folder());
  // In a group of its own, so that one signal ends the script and its commands, and lets it unmount.
  command.insert(command.begin(), {"timeout", "1h"});
  rig::Process script(command);
  try {
    await_success(script, "make-image");
  } catch (...) {
    script.signal(SIGTERM);
    script.wait(1min);
    throw;
  }
}

std::string Fixture::path_of(const std::string& image, std::string_view ending) const {
  return fmt::format("{}/{}.{}", folder(), image, ending);
}

Place Fixture::place_in(const std::string& image) const {
  Place place;
  if (!(std::ifstream(path_of(image, "place")) >> place.type >> place.range.offset >> place.range.length))
    throw std::runtime_error("cannot read " + path_of(image, "place"));
  return place;
}

std::optional<Run> Fixture::direct_run(const std::string& image, const Job& job) const {
  if (settings_.gateway_only) return std::nullopt;
  return direct_runs_.at({image, job.name}).get();
}

Run Fixture::run_job(const rig::Lun& lun, const std::string& image, const Job& job,
                     const std::function<uint64_t()>& link_bytes) const {
  const Tap tap(lun);
  Mount mount(tap, place_in(image));
  Run run;
  run.mount_start = mount.started();
  run.job_start = rig::now();
  run.output = mount.run(job.command);
  run.job_end = rig::now();
  run.transfers = tap.transfers();
  run.link_bytes = link_bytes();
  mount.unmount();
  return run;
}

Run Fixture::run_direct(const std::string& file, const std::string& image, const Job& job) const {
  const FarTarget target(file, far_office());
  return run_job(target.lun(), image, job, [&] { return target.link_bytes(); });
}

Table::Row Fixture::measure(const Office& office, const std::string& image, const Job& job,
                            const std::optional<Run>& direct, const std::string& name) const {
  const Run ours = run_job(office.lun(), image, job, [&] { return office.carried_when_quiet().total(); });
  keep_traces(name, ours, office);
  if (direct && !settings_.traces.empty())
    write_trace(*direct, settings_.traces + '/' + name + ".direct.tsv");
  Table::Row row = compare(ours, direct, office.origin().file());
  row.push_back(format_duration(run_job(office.lun(), image, job, [] { return 0; }).job_time()));
  return row;
}

void Fixture::keep_traces(const std::string& name, const Run& ours, const Office& office) const {
  if (settings_.traces.empty()) return;
  const std::string stem = settings_.traces + '/' + name;
  write_trace(ours, stem + ".tsv");
  std::ofstream(stem + ".json") << office.branch().ctl({"--json", "stats"}).output;
  std::ofstream(stem + ".log") << office.logs();
}

}  // namespace splaygate::bench::touch
