#pragma once

#include "base/range_lock.h"
#include "chain/change_log.h"
#include "chain/source.h"

namespace splaygate::chain {

// The source at a volume's home: it orders the changes, and says who may make them.
class Home final : public Source, private Device::Watcher {
 public:
  // Says what is wrong with the origin, or nothing.
  using OriginProblem = std::function<std::string()>;

  Home(const Context& context, const VolumeOptions& options, Listener& listener, Device& origin,
       OriginProblem origin_problem);

  void want() override;
  void reconsider() override;
  Task<> stop() override;

  const DiskInfo* disk() const override { return deposed_ ? nullptr : origin_.disk(); }
  bool disk_vouched_for() const override { return true; }
  std::string problem() const override;
  Name parent() const override { return {}; }

  Task<Terms> terms_for_child() override;
  Task<Joined> enrol(Enrol request) override;
  Task<Data> read(Read request, Time deadline, std::shared_ptr<blockcache::Urgency> urgency) override;
  Task<Done> write(Write request, Time deadline) override;
  Task<Done> flush(Flush request, Time deadline) override;
  Task<Claimed> claim(Claim request) override;
  Task<Inspected> inspect(Inspect request, Time deadline) override;
  Task<Done> destage(Destage request, Time deadline) override;
  Task<Done> refresh(Refresh request, Time deadline) override;

 private:
  struct Applying : ExtentEntry {
    using ExtentEntry::ExtentEntry;
    bool stale = false;
  };

  class Destaging;

  void on_stale(Extent range) override;
  Task<> take_office();
  void leave_office();
  void appoint_owner(const Name& node);
  Task<bool> confirm_owner();
  Task<std::optional<Status>> apply(Write& request, const DiskInfo* only_to = nullptr);
  std::optional<Status> admit(const Write& request) const;
  void commit(Extent range, WriteId cause);

  Device& origin_;
  OriginProblem origin_problem_;
  ChangeLog log_;
  RangeLock order_;
  ExtentSet<Applying> applying_;
  std::map<Name, uint64_t> tickets_;
  uint64_t last_ticket_;
  uint64_t flush_failures_ = 0;
  Name confirmed_owner_;
  bool started_ = false;
  bool deposed_ = false;
};

}  // namespace splaygate::chain
