#pragma once

#include <future>
#include <map>
#include <set>

#include "tools/benchmarks/touch/jobs.h"
#include "tools/benchmarks/touch/mount.h"
#include "tools/benchmarks/touch/run.h"

namespace splaygate::bench::touch {

// What the cases share: the command line's settings, the images, and the runs straight to tgt. An image is
// named as for make-image.
class Fixture : Immovable {
 public:
  struct Settings {
    std::string images;  // a folder that keeps them
    std::string traces;  // a folder
    bool gateway_only = false;
  };

  explicit Fixture(Settings settings) : settings_(std::move(settings)) {}

  void order_image(const std::string& image) { images_.insert(image); }
  // With its image.
  void order_direct_run(const std::string& image, const Job& job);
  // Makes the images that are missing. Then does the direct runs side by side, since they mostly wait.
  void prepare();

  const Settings& settings() const { return settings_; }
  std::string path_of(const std::string& image, std::string_view ending = "img") const;
  Place place_in(const std::string& image) const;
  // Empty for `gateway_only`. Throws if the run has failed.
  std::optional<Run> direct_run(const std::string& image, const Job& job) const;

  // `link_bytes` is asked after the job, and before the file system is unmounted.
  Run run_job(const rig::Lun& lun, const std::string& image, const Job& job,
              const std::function<uint64_t()>& link_bytes) const;
  // On a copy of `file`, which is laid out as the image is.
  Run run_direct(const std::string& file, const std::string& image, const Job& job) const;
  // Runs the job through the branch, and gives a row under job_headings(). `name` is for its traces.
  Table::Row measure(const Office& office, const std::string& image, const Job& job,
                     const std::optional<Run>& direct, const std::string& name) const;
  static Table::Row job_headings() { return comparison_headings("cached"); }
  // If there is a folder for them.
  void keep_traces(const std::string& name, const Run& ours, const Office& office) const;

 private:
  std::string folder() const { return settings_.images.empty() ? scratch_.path("") : settings_.images; }
  void make_images() const;

  Settings settings_;
  rig::Scratch scratch_{rig::Scratch::Place::kOnDisk};
  std::set<std::string> images_;
  std::map<std::pair<std::string, std::string>, std::shared_future<Run>> direct_runs_;  // by image and job
};

}  // namespace splaygate::bench::touch
