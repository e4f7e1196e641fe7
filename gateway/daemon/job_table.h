#pragma once

#include "gateway/daemon/volume_set.h"
#include "gateway/daemon/warm_job.h"

namespace splaygate {

// A node's long work under one set of numbers: warming, which it runs, and its volumes' pinning and
// revalidating. Those two start again by themselves after a restart. It stores what is to be warmed.
class JobTable : Immovable {
 public:
  enum class Kind : uint8_t { kWarm, kPin, kRevalidate };
  static constexpr std::array<std::string_view, 3> kKindNames{"warm", "pin", "revalidate"};

  struct Listed {
    uint64_t id = 0;
    Kind kind = Kind::kWarm;
    std::string volume;
    blockcache::JobProgress progress;
  };

  // It blocks, to load the stored jobs.
  explicit JobTable(VolumeSet& volumes);

  // Once the volumes have started.
  void start();
  // What is unfinished stays stored. It ends once the volumes have been told to stop too.
  Task<> stop();

  // Yields its number, once a detached one is stored.
  Task<Result<uint64_t>> warm(WarmOrder order, bool is_detached);
  // Null if there is none. One that has ended is kept until room is needed.
  std::shared_ptr<WarmJob> find_warm_job(uint64_t id) const;

  // Those that have not ended, by number.
  std::vector<Listed> list() const;
  Task<Result<Listed>> cancel(uint64_t id);

 private:
  void begin(uint64_t id, WarmOrder order, bool is_detached, VolumeStack& volume);
  Task<> run(uint64_t id, std::shared_ptr<WarmJob> job, VolumeStack& volume);
  Task<> save();

  VolumeSet& volumes_;
  const VolumeContext& context_;
  std::unique_ptr<StateFile> file_;
  WarmOrders stored_;
  std::map<uint64_t, std::shared_ptr<WarmJob>> warm_jobs_;
  // A volume's own work gets a number when it is first seen.
  mutable std::map<std::pair<std::string, Kind>, uint64_t> numbers_;
  mutable uint64_t last_id_ = 0;
  bool saving_ = false;
  bool stopping_ = false;
  Signal saved_;
  Gate gate_;
};

}  // namespace splaygate
