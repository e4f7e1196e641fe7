#pragma once

#include <functional>
#include <map>

#include "base/block/local_device.h"
#include "base/block/medium_format.h"
#include "base/scheduler.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::test {

// A medium in memory with a volatile cache. An operation waits, takes effect, waits again, and ends.
class SimulatedDevice final : public LocalDevice {
 public:
  enum class Operation { kRead, kWrite, kSync };

  SimulatedDevice(Scheduler& scheduler, Data initial) : contents(std::move(initial)), scheduler_(scheduler) {}
  // As the next process finds it, after the death of the one that had `earlier`.
  SimulatedDevice(Scheduler& scheduler, const SimulatedDevice& earlier)
      : contents(earlier.contents),
        writes(earlier.writes),
        scheduler_(scheduler),
        replaced_(earlier.replaced_),
        ended_{{{0, contents.size()}, writes}} {}

  std::string location() const override { return "the medium"; }
  uint64_t bytes() const override { return contents.size(); }

  Task<Status> read(uint64_t offset, MutableBytes into) override {
    const Extent range = checked(offset, into);
    co_await wait();
    bytes_read += range.length;
    std::copy_n(&contents[offset], into.size(), into.begin());
    co_await wait();
    co_return outcome(Operation::kRead, range);
  }

  // It takes effect even if it fails, but is not synced then.
  Task<Status> write(uint64_t offset, Bytes data, bool durable) override {
    const Extent range = checked(offset, data);
    co_await wait();
    const uint64_t number = ++writes;
    for (uint64_t at = offset; at < range.end(); at += kSector)
      replaced_[at].push_back({number, data_of(part_of(contents, {at, kSector}))});
    overwrite(contents, offset, data);
    on_write();
    co_await wait();
    const Status status = outcome(Operation::kWrite, range);
    if (durable && status == Status::kOk) settle(range, number);
    if (!durable && status == Status::kOk) ended_.emplace_back(range, number);
    co_return status;
  }

  Task<Status> sync() override {
    const auto covered = ended_;
    ++syncs;
    co_await wait();
    const Status status = outcome(Operation::kSync, {});
    for (const auto& [range, number] : covered) {
      if (status == Status::kOk) settle(range, number);
      std::erase(ended_, std::pair(range, number));
    }
    co_return status;
  }

  // What a power cut now might leave: unsynced writes are lost, torn and reordered, by chance.
  Data after_power_cut(Random& random) const {
    Data left = contents;
    std::map<uint64_t, uint64_t> chance_of_loss;
    for (const auto& [at, versions] : replaced_) {
      for (size_t count = versions.size(); count > 0; --count) {
        const Version& version = versions[count - 1];
        const uint64_t chance = chance_of_loss.try_emplace(version.write, 50 * random.below(3)).first->second;
        if (!random.percent(chance)) break;
        overwrite(left, at, version.before);
        if (at >= ruins_rewritten_from && version.before == data_of(part_of(contents, {at, kSector})) &&
            !is_blank(version.before))
          overwrite(left, at, random.bytes(kSector));
      }
    }
    return left;
  }

  Data contents;  // as reads see it, and as the death of the process alone leaves it
  std::function<Duration()> delay;
  std::function<Status(Operation, Extent)> outcome = [](Operation, Extent) { return Status::kOk; };
  std::function<void()> on_write = [] {};  // once it has taken effect, and before it is synced
  // From here on, a power cut can also ruin a sector that is being given the same bytes again.
  uint64_t ruins_rewritten_from = UINT64_MAX;
  uint64_t writes = 0;
  uint64_t syncs = 0;
  uint64_t bytes_read = 0;

 private:
  static constexpr uint64_t kSector = 512;

  struct Version {
    uint64_t write;
    Data before;
  };

  Extent checked(uint64_t offset, Bytes buffer) const {
    SG_CHECK((offset | buffer.size() | reinterpret_cast<uintptr_t>(buffer.data())) % kMediumBlockBytes == 0);
    SG_CHECK(!buffer.empty() && offset + buffer.size() <= contents.size());
    return {offset, buffer.size()};
  }

  void settle(Extent range, uint64_t write) {
    for (auto at = replaced_.lower_bound(range.offset); at != replaced_.end() && at->first < range.end();) {
      std::erase_if(at->second, [&](const Version& version) { return version.write <= write; });
      at = at->second.empty() ? replaced_.erase(at) : std::next(at);
    }
  }

  Task<> wait() {
    if (delay) co_await scheduler_.sleep(delay());
  }

  Scheduler& scheduler_;
  std::map<uint64_t, std::vector<Version>> replaced_;  // by sector, the oldest first
  std::vector<std::pair<Extent, uint64_t>> ended_;     // and not synced
};

}  // namespace splaygate::test
