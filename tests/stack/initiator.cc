#include "tests/stack/initiator.h"

namespace splaygate::test {

Task<> CheckingInitiator::use_at_random(const bool& stopping) {
  // It lies across the boundary between two keepers, and between two parts of an origin.
  constexpr Extent kHotSpot{Deployment::kVolumeBytes / 2 - 16 * kKiB, 32 * kKiB};
  const uint64_t write_percent = std::array<uint64_t, 3>{10, 30, 60}[random_.below(3)];
  const uint64_t flush_percent = random_.percent(50) ? 2 : 12;
  for (Extent scanned; !stopping && gateway_.is_serving();) {
    const Extent area = random_.percent(70) ? kHotSpot : Extent{0, Deployment::kVolumeBytes};
    Extent range = random_.extent(area.length, random_.percent(95) ? 8 * kKiB : 160 * kKiB);
    range.offset += area.offset;
    if (random_.percent(flush_percent)) {
      co_await flush();
    } else if (random_.percent(write_percent)) {
      co_await write(range);
      if (random_.percent(50)) co_await read(range);
    } else if (random_.percent(5)) {
      co_await compare_and_write(range.first(1024));
    } else if (random_.percent(25)) {
      scanned = {scanned.end() % Deployment::kVolumeBytes, 8 * kKiB};
      co_await read(scanned);
    } else {
      co_await read(range);
    }
    co_await gateway_.run.scheduler.sleep(
        std::chrono::microseconds(1 + random_.below(random_.percent(50) ? 2000 : 100'000)));
  }
}

Task<bool> CheckingInitiator::read(Extent range, Data* data) {
  if (!may_send()) co_return false;
  const History::Moment began = model_.history.begin_read();
  const auto server = volume_.newest_server;
  SliceList out;
  Status status = Status::kOk;
  if (!stack_.device().try_read(range, out)) {
    status = co_await stack_.device().read(range, out);
  } else if (stack_.mode() == blockcache::WriteMode::kPassThrough) {
    fail("a read has hit in pass-through");
  }
  if (status != Status::kOk || !gateway_.is_serving()) co_return false;
  ++report_.reads;
  note_served(server);
  check(began, range, flatten(out).bytes());
  if (data != nullptr) *data = data_of(out);
  co_return true;
}

Task<bool> CheckingInitiator::write(Extent range, Comparison* condition) {
  if (!may_send()) co_return false;
  const bool zeroes = condition == nullptr && random_.percent(8);
  const History::Moment began = model_.history.begin_read();
  const auto server = volume_.newest_server;
  const History::WriteId id = model_.begin_write(range, zeroes, gateway_.run.incarnation);
  WriteOp change =
      WriteOp::write(range.offset, Slice::copy_of(model_.history.contents(id)), random_.percent(15));
  if (zeroes) change = random_.percent(50) ? WriteOp::discard(range) : WriteOp::zero(range);
  change.condition = condition;
  const bool fua = change.fua;
  const Status status = co_await stack_.unit().change(kInitiator, std::move(change));
  if (!gateway_.is_serving()) co_return false;
  if (status == Status::kMiscompare) model_.history.cancel(id);
  if (status != Status::kOk) co_return false;
  if (condition != nullptr) check(began, range, condition->expected.bytes());
  model_.end_write(id, fua);
  ++report_.writes;
  note_served(server);
  co_return true;
}

// What it has expected must have been there, as for a read.
Task<> CheckingInitiator::compare_and_write(Extent range) {
  Data seen;
  const bool has_read = co_await read(range, &seen);
  if (!has_read) co_return;
  co_await gateway_.run.scheduler.sleep(std::chrono::milliseconds(random_.below(30)));
  Comparison condition{Slice::copy_of(seen)};
  const bool swapped = co_await write(range, &condition);
  report_.swaps += swapped ? 1 : 0;
}

Task<bool> CheckingInitiator::flush() {
  if (!may_send() || std::exchange(flushing_, true)) co_return false;
  const uint64_t began = model_.begin_flush();
  const Status status = co_await stack_.unit().flush(kInitiator, true);
  flushing_ = false;
  if (!gateway_.is_serving()) co_return false;
  if (status == Status::kWritesLost) {
    // Among several writers, a node cannot always tell a loss from another's later write.
    if (model_.losses == 0 && volume_.exporters.size() == 1)
      fail("a flush reports a loss, and there was none");
    if (!volume_.settings.owner.empty() && !volume_.origin_is_faulty)
      fail("an owner has not sent its writes again");
    model_.report_loss_to(gateway_.run.incarnation);
    ++report_.losses_reported;
  }
  if (status != Status::kOk) co_return false;
  model_.end_flush(began, gateway_.run.incarnation, stack_.write_back() == nullptr);
  ++report_.flushes;
  co_return true;
}

void CheckingInitiator::note_served(const std::pair<uint64_t, chain::Name>& before) {
  const chain::Pair* pair = stack_.pair();
  if (pair == nullptr || !pair->is_in_use()) return;
  const chain::Name& node = gateway_.run.name;
  const chain::Roles& roles = stack_.chained()->roles();
  uint64_t generation = roles.owner_generation;
  if (roles.owner != node) generation = pair->acts_as_owner() ? generation + 1 : generation - 1;
  if (!before.second.empty() && before.second != node && generation <= before.first)
    fail(fmt::format("it has answered after node {} had taken over", before.second));
  auto& newest = volume_.newest_server;
  if (generation <= newest.first) return;
  if (!newest.second.empty() && newest.second != node) ++report_.takeovers;
  newest = {generation, node};
}

void CheckingInitiator::check(History::Moment began, Extent range, Bytes data) {
  if (data.size() != range.length) return fail("a read came short");
  if (const auto verdict = model_.history.check_read(began, range.offset, data); !verdict)
    fail(verdict.message());
}

void CheckingInitiator::fail(std::string_view what) {
  report_.fail(fmt::format("at {}, volume {} on {}: {}",
                           format_duration(gateway_.run.world.now().time_since_epoch()),
                           volume_.settings.name, gateway_.run.name, what));
}

}  // namespace splaygate::test
