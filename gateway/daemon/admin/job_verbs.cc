#include "gateway/daemon/admin/job_verbs.h"

#include "gateway/daemon/admin/volume_verbs.h"

namespace splaygate::admin {
namespace {

constexpr size_t kMaxPathBytes = 1024;
constexpr Duration kJobStepTime = std::chrono::milliseconds(250);

Json job_report(const JobTable::Listed& job, Time now) {
  const blockcache::JobProgress& progress = job.progress;
  const std::optional<Duration> left = progress.problem.empty() ? progress.time_left(now) : std::nullopt;
  return {{"id", job.id},
          {"kind", JobTable::kKindNames[static_cast<size_t>(job.kind)]},
          {"volume", printable(job.volume)},
          {"done_bytes", progress.done_bytes},
          {"total_bytes", progress.total_bytes},
          {"percent", percent(progress.done_bytes, progress.total_bytes)},
          {"seconds_left", left ? Json(std::chrono::ceil<std::chrono::seconds>(*left).count()) : Json()},
          {"problem", text_or_null(progress.problem)}};
}

Result<WarmOrder> order_in(const Json& request, const VolumeStack& volume) {
  WarmOrder order{volume.settings().name};
  const DiskInfo* disk = volume.cached().disk();
  if (volume.mode() == blockcache::WriteMode::kPassThrough)
    return Failure{"the volume is in pass-through mode, which caches nothing"};
  if (disk == nullptr) return Failure{"the volume is not online here; 'splayctl status' says why"};

  if (request.contains("path")) {
    // It comes as a list of bytes, since a JSON string cannot hold every file name.
    for (const Json& byte : request["path"]) {
      if (byte.is_number_unsigned()) order.path += byte.get<char>();
    }
    if (order.path.empty() || order.path.size() > kMaxPathBytes)
      return Failure{fmt::format("a path has 1 to {} bytes", kMaxPathBytes)};
  } else if (is_set(request, "hot")) {
    for (const blockcache::HotRanges::Range& hot : volume.stages().hot_ranges().hottest(SIZE_MAX))
      order.ranges.push_back(hot.extent);
  } else {
    const Result<Extent> range = range_in(request, *disk);
    if (!range) return range.failure();
    order.ranges.push_back(*range);
    order.takes_all = request.contains("length");
  }
  return order;
}

Task<Result<Json>> start_warming(Daemon& daemon, const Json& request) {
  const VolumeStack* volume = daemon.find_volume(text_field(request, "volume"));
  if (volume == nullptr) co_return no_volume(text_field(request, "volume"));
  Result<WarmOrder> order = order_in(request, *volume);
  if (!order) co_return order.failure();
  const std::string name = order->volume;
  const Result<uint64_t> id = co_await daemon.jobs().warm(std::move(*order), is_set(request, "detach"));
  if (!id) co_return id.failure();
  co_return Json{{"volume", name}, {"job", *id}};
}

Task<Result<Json>> follow_warming(Daemon& daemon, uint64_t id) {
  const std::shared_ptr<WarmJob> job = daemon.jobs().find_warm_job(id);
  if (!job) co_return Failure{fmt::format("job {} is no warm-up that this run of splaygate knows", id)};
  co_await job->await_end(daemon.scheduler().now() + kJobStepTime);
  const std::string& volume = job->order().volume;
  if (!job->result())
    co_return job_report({id, JobTable::Kind::kWarm, volume, job->progress()}, daemon.scheduler().now());
  const Result<WarmJob::Report>& report = *job->result();
  if (!report) co_return Failure{fmt::format("volume {}: {}", volume, printable(report.reason()))};
  Json result{{"volume", volume},
              {"warmed_bytes", report->warmed_bytes},
              {"left_out_bytes", report->outcome.left_out_bytes},
              {"missing_bytes", report->outcome.missing_bytes},
              {"outlasts_restart", daemon.settings().disk && daemon.storage().tier_problem().empty()}};
  if (!job->order().path.empty()) result["files"] = report->files;
  co_return result;
}

}  // namespace

Json jobs_report(const Daemon& daemon) {
  Json jobs = Json::array();
  for (const JobTable::Listed& job : daemon.jobs().list())
    jobs.push_back(job_report(job, daemon.scheduler().now()));
  return jobs;
}

Task<Result<Json>> run_job_verb(Daemon& daemon, const Json& request) {
  const std::string verb = text_field(request, "verb");
  const uint64_t id = number_field(request, "id");
  if (verb == "job list") co_return Json{{"jobs", jobs_report(daemon)}};
  if (verb == "job warm") co_return co_await start_warming(daemon, request);
  if (verb == "job follow") co_return co_await follow_warming(daemon, id);
  if (verb != "job cancel") co_return unknown_verb(verb);
  const Result<JobTable::Listed> job = co_await daemon.jobs().cancel(id);
  if (!job) co_return job.failure();
  Json result = job_report(*job, daemon.scheduler().now());
  result["outlasts_restart"] = job->kind == JobTable::Kind::kWarm;
  co_return result;
}

}  // namespace splaygate::admin
