#pragma once

#include "tests/stack/deployment.h"

namespace splaygate::test {

struct StackReport {
  void fail(const std::string& what) {
    if (fault.empty()) fault = what;
  }

  std::string fault;  // what went wrong first, or nothing
  uint64_t reads = 0;
  uint64_t writes = 0;
  uint64_t swaps = 0;
  uint64_t pins_filled = 0;
  uint64_t flushes = 0;
  uint64_t losses_reported = 0;
  uint64_t writes_recovered = 0;
  uint64_t mode_switches = 0;
  uint64_t prefetched_bytes = 0;
  uint64_t tier_hits = 0;
  uint64_t destaged_bytes = 0;
  uint64_t checkpoints = 0;
  uint64_t takeovers = 0;
  uint64_t forced = 0;
  uint64_t disks_lost = 0;
  uint64_t media_changes = 0;
  uint64_t encrypted_runs = 0;
};

// The initiators of one volume on one run of a gateway. They check each answer against the volume's model.
class CheckingInitiator {
 public:
  CheckingInitiator(SimulatedGateway& gateway, Deployment::SharedVolume& volume, StackReport& report)
      : gateway_(gateway),
        stack_(*gateway.volumes().find(volume.settings.name)),
        volume_(volume),
        model_(volume.model),
        random_(gateway.run.world.random),
        report_(report) {}

  Task<> use_at_random(const bool& stopping);
  // Each yields whether it has succeeded.
  Task<bool> read(Extent range, Data* data = nullptr);
  Task<bool> write(Extent range, Comparison* condition = nullptr);
  Task<bool> flush();

  VolumeStack& stack() { return stack_; }

 private:
  // The logical unit tells it of a loss that another flush, as a checkpoint's, has heard of.
  static constexpr uint64_t kInitiator = 1;

  Task<> compare_and_write(Extent range);
  bool may_send() const { return gateway_.is_serving() && stack_.device().disk() != nullptr; }
  void check(History::Moment began, Extent range, Bytes data);
  void fail(std::string_view what);
  // For a command that has succeeded, and began when `before` was the newest server.
  void note_served(const std::pair<uint64_t, chain::Name>& before);

  SimulatedGateway& gateway_;
  VolumeStack& stack_;
  Deployment::SharedVolume& volume_;
  DurabilityModel& model_;
  Random& random_;
  StackReport& report_;
  bool flushing_ = false;  // one at a time, since a loss is reported to one flush only
};

}  // namespace splaygate::test
