#include "gateway/daemon/job_table.h"

namespace splaygate {
namespace {

constexpr size_t kMaxWarmJobs = 16;

}  // namespace

JobTable::JobTable(VolumeSet& volumes)
    : volumes_(volumes),
      context_(volumes.context()),
      file_(context_.platform.state_file(
          fmt::format("{}/jobs-{}.json", context_.settings.state_dir, context_.settings.node))),
      saved_(context_.platform.scheduler()),
      gate_(context_.platform.scheduler()) {
  try {
    stored_ = load_warm_orders(*file_);
  } catch (const std::runtime_error& error) {
    context_.log.warning("cannot use {}: {}; start its jobs again by hand", file_->location(), error.what());
  }
  if (!stored_.empty()) last_id_ = stored_.rbegin()->first;
}

void JobTable::start() {
  std::erase_if(stored_, [this](const auto& entry) { return volumes_.find(entry.second.volume) == nullptr; });
  for (const auto& [id, order] : WarmOrders(stored_)) begin(id, order, true, *volumes_.find(order.volume));
}

Task<> JobTable::stop() {
  stopping_ = true;
  for (const auto& entry : warm_jobs_) entry.second->cancel();
  return gate_.drained();
}

Task<Result<uint64_t>> JobTable::warm(WarmOrder order, bool is_detached) {
  if (warm_jobs_.size() >= kMaxWarmJobs)
    std::erase_if(warm_jobs_, [](const auto& entry) { return entry.second->result().has_value(); });
  if (warm_jobs_.size() >= kMaxWarmJobs)
    co_return Failure{fmt::format("{} warm-ups are running already; see 'splayctl job list'", kMaxWarmJobs)};
  VolumeStack* volume = volumes_.find(order.volume);
  if (stopping_ || volume == nullptr) co_return Failure{"the volume is being stopped"};
  const uint64_t id = ++last_id_;
  if (is_detached) stored_[id] = order;
  begin(id, std::move(order), is_detached, *volume);
  if (is_detached) co_await save();
  co_return id;
}

void JobTable::begin(uint64_t id, WarmOrder order, bool is_detached, VolumeStack& volume) {
  warm_jobs_[id] = std::make_shared<WarmJob>(volume.scheduler(), std::move(order), is_detached);
  gate_.spawn(run(id, warm_jobs_[id], volume));
}

Task<> JobTable::run(uint64_t id, std::shared_ptr<WarmJob> job, VolumeStack& volume) {
  co_await job->run(volume, context_.memory.for_jobs);
  if (!job->is_detached() || (stopping_ && job->is_cancelled())) co_return;
  const Result<WarmJob::Report>& result = *job->result();
  if (result) {
    context_.log.info("volume {}: job {} has loaded {}", job->order().volume, id,
                      format_size(result->warmed_bytes));
  } else {
    context_.log.warning("volume {}: job {} has ended: {}", job->order().volume, id,
                         printable(result.reason()));
  }
  if (stored_.erase(id) > 0) co_await save();
}

// A failure is logged, and costs only a restart's knowledge of the jobs.
Task<> JobTable::save() {
  while (saving_) co_await saved_.wait();
  saving_ = true;
  co_await file_->save(text_of_warm_orders(stored_));
  saving_ = false;
  saved_.notify();
}

std::shared_ptr<WarmJob> JobTable::find_warm_job(uint64_t id) const {
  const auto found = warm_jobs_.find(id);
  return found != warm_jobs_.end() ? found->second : nullptr;
}

std::vector<JobTable::Listed> JobTable::list() const {
  std::vector<Listed> jobs;
  for (const auto& [id, job] : warm_jobs_) {
    if (!job->result() && !job->is_cancelled())
      jobs.push_back({id, Kind::kWarm, job->order().volume, job->progress()});
  }
  const auto earlier = std::exchange(numbers_, {});
  const auto add = [&](const std::string& volume, Kind kind,
                       std::optional<blockcache::JobProgress> progress) {
    if (!progress) return;
    const auto known = earlier.find({volume, kind});
    const uint64_t id = numbers_[{volume, kind}] = known != earlier.end() ? known->second : ++last_id_;
    jobs.push_back({id, kind, volume, std::move(*progress)});
  };
  for (const VolumeStack& volume : volumes_.all())
    add(volume.settings().name, Kind::kPin, volume.pinner().progress());
  if (context_.node != nullptr) {
    for (const auto& [name, volume] : context_.node->volumes().all())
      add(name, Kind::kRevalidate, volume->revalidator().progress());
  }
  std::ranges::sort(jobs, {}, &Listed::id);
  return jobs;
}

Task<Result<JobTable::Listed>> JobTable::cancel(uint64_t id) {
  const std::vector<Listed> jobs = list();
  const auto job = std::ranges::find(jobs, id, &Listed::id);
  if (job == jobs.end())
    co_return Failure{fmt::format("there is no job {}; 'splayctl job list' lists them", id)};
  switch (job->kind) {
    case Kind::kWarm: warm_jobs_.at(id)->cancel(); break;
    case Kind::kPin: volumes_.find(job->volume)->pinner().cancel_filling(); break;
    case Kind::kRevalidate: context_.node->volumes().find(job->volume)->revalidator().cancel_sweep(); break;
  }
  if (stored_.erase(id) > 0) co_await save();
  co_return *job;
}

}  // namespace splaygate
