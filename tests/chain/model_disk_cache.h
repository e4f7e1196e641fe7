#pragma once

#include <map>

#include "base/record.h"
#include "base/scheduler.h"
#include "blockcache/store/disk_cache.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace splaygate::test {

// A disk cache that keeps no more than its contract says: a crash brings back what was dropped since the last
// mark that it happened to save, or the last commit.
class ModelDiskCache final : public blockcache::DiskCache {
 public:
  explicit ModelDiskCache(Random& random) : random_(random) {}

  void restart(Scheduler& scheduler) {
    scheduler_ = &scheduler;
    for (const auto& [offset, data] : saved_) sectors_[offset] = data;
    restored_ = saved_mark_;
    if (!restored_) sectors_.clear();
    doubts_ = std::make_shared<RangeSet>();
  }

  void use_disk(const DiskInfo& /*disk*/) override {}
  bool takes_blocks() const override { return true; }

  Task<> room(uint64_t /*bytes*/, Time /*deadline*/) override {
    if (random_.percent(20)) co_await pause();
  }

  void put(uint64_t offset, Bytes data) override {
    const Slice copy = Slice::copy_of(data);
    for (uint64_t at = 0; at < data.size(); at += 512) sectors_.try_emplace(offset + at, copy.part(at, 512));
  }

  Extent find(Extent range) const override {
    const auto first = sectors_.lower_bound(range.offset);
    if (first == sectors_.end() || first->first >= range.end()) return {};
    Extent run{first->first, 0};
    while (run.end() < range.end() && sectors_.contains(run.end())) run.length += 512;
    return run;
  }

  Task<bool> read(Extent range, SliceList& out) override {
    const uint64_t drops = drops_;
    co_await pause();
    if (drops != drops_ || find(range) != range || random_.percent(5)) co_return false;
    for (uint64_t at = range.offset; at < range.end(); at += 512) out.push_back(sectors_.at(at));
    ++counts_.hits;
    evict_some();
    co_return true;
  }

  void drop(Extent range) override {
    drops_ += find(range).empty() ? 0U : 1U;
    sectors_.erase(sectors_.lower_bound(range.offset), sectors_.lower_bound(range.end()));
  }

  void set_validity(const blockcache::ValidityToken& mark) override {
    if (saved_mark_ && random_.percent(60)) return;
    saved_mark_ = mark;
    saved_ = sectors_;
    saved_doubts_ = *doubts_;
  }

  Task<bool> secure(Extent range) override {
    if (random_.percent(30)) co_await pause();
    saved_doubts_.add(range);
    co_return true;
  }

  Task<bool> commit() override {
    co_await pause();
    saved_ = sectors_;
    co_return true;
  }

  void share_doubts(std::shared_ptr<RangeSet> doubts) override {
    doubts_ = std::move(doubts);
    *doubts_ = saved_doubts_;
  }

  void note_doubt(Extent /*range*/) override {}

  std::optional<blockcache::ValidityToken> restored_validity() const override { return restored_; }

  void for_each_held(uint64_t granule_bytes, const std::function<void(Extent)>& visit) const override {
    for (const auto& entry : sectors_) visit({round_down(entry.first, granule_bytes), granule_bytes});
  }

  Counts counts() const override { return {counts_.hits, 0, 512 * sectors_.size()}; }
  void set_sink(Sink sink) override { sink_ = std::move(sink); }

 private:
  Wait pause() { return scheduler_->sleep(Duration(random_.below(2'000'000))); }

  void evict_some() {
    const Extent run = find(kWholeVolume.from(random_.below(5) * kMiB)).first(4 * kKiB);
    if (run.empty() || random_.percent(70)) return;
    Data data;
    for (uint64_t at = run.offset; at < run.end(); at += 512) append(data, sectors_.at(at).bytes());
    if (sink_) sink_(run.offset, data);
    drop(run);
  }

  Random& random_;
  Scheduler* scheduler_ = nullptr;
  std::map<uint64_t, Slice> sectors_;
  std::map<uint64_t, Slice> saved_;
  std::optional<blockcache::ValidityToken> saved_mark_;
  std::optional<blockcache::ValidityToken> restored_;
  std::shared_ptr<RangeSet> doubts_;
  RangeSet saved_doubts_;
  uint64_t drops_ = 0;
  Counts counts_;
  Sink sink_;
};

}  // namespace splaygate::test
