#include "tests/journal/bench.h"

#include <cstring>

namespace splaygate::test {

Bench::Bench(uint64_t medium_bytes, uint64_t disk_bytes, uint64_t seed) : random(seed) {
  insert(Data(medium_bytes));
  for (size_t i = 0; i < kVolumes; ++i) volumes.emplace_back(scheduler, disk_bytes);
}

void Bench::begin_start() {
  ++options.nonce;
  journal.emplace(scheduler, log, medium_present ? &kernel_ : nullptr, state, options);
  process.emplace(scheduler);
  process->spawn(open());
}

Task<> Bench::open() {
  opening = co_await journal->open();
  for (size_t i = 0; i < kVolumes; ++i) {
    Volume& volume = volumes[i];
    WriteBack::Options settings;
    settings.volume = std::string(1, static_cast<char>('a' + i));
    settings.enabled = volume.enabled;
    settings.order = order;
    settings.timeout = timeout;
    settings.apply = [this, target = &volume](std::vector<Epoch> epochs) {
      return apply(*target, std::move(epochs));
    };
    settings.read_back = [target = &volume](Extent range, SliceList& out) {
      return target->origin.read(range, out);
    };
    settings.generation = [target = &volume] { return target->generation; };
    volume.stage.emplace(*journal, volume.origin, std::move(settings));
  }
}

Task<Status> Bench::apply(Volume& volume, std::vector<Epoch> epochs) {
  ++volume.calls;
  uint64_t bytes = 0;
  size_t changes = 0;
  for (const Epoch& epoch : epochs) {
    changes += epoch.size();
    for (const WriteOp& change : epoch) bytes += change.data.size();
  }
  EXPECT_LE(bytes, 4 * kMiB);
  EXPECT_LE(changes, 1024U);
  const Duration needed = round_trip + time_per_epoch * static_cast<int64_t>(epochs.size());
  co_await scheduler.sleep(std::min(needed, timeout));
  if (needed > timeout) co_return Status::kUnreachable;
  co_return co_await apply_epochs(scheduler, volume.origin, std::move(epochs));
}

Outcome Bench::start() {
  begin_start();
  run_until([&] { return opening.has_value(); });
  return opening.value().outcome;
}

Task<bool> Bench::shut_down(Time deadline) {
  bool durable = true;
  for (Volume& volume : volumes) {
    const bool safe = co_await volume.stage->stop(deadline);
    durable = durable && safe;
    co_await volume.stage->drained();
  }
  co_await journal->close(in(5s));
  co_return durable;
}

bool Bench::stop(Duration time_to_drain) {
  const bool durable = await(shut_down(in(time_to_drain)));
  kill();
  return durable;
}

void Bench::kill() {
  process.reset();
  for (Volume& volume : volumes) volume.stage.reset();
  journal.reset();
  opening.reset();
  // Writing the same bytes again lets the medium's next sync cover them.
  const auto delay = std::exchange(medium->delay, nullptr);
  const auto on_write = std::exchange(medium->on_write, [] {});
  for (const Extent range : std::exchange(kernel_.unfinished, {})) {
    Buffer same = Buffer::aligned(range.length);
    std::memcpy(same.bytes().data(), &medium->contents[range.offset], range.length);
    await(medium->write(range.offset, same.bytes(), false));
  }
  medium->delay = delay;
  medium->on_write = on_write;
}

void Bench::cut_power() {
  kill();
  insert(medium->after_power_cut(random));
}

void Bench::insert(Data contents) {
  medium.emplace(scheduler, std::move(contents));
  medium->ruins_rewritten_from = journal::kFirstSegmentAt;
  on_new_medium();
}

bool Bench::run_until(const std::function<bool()>& done, Duration limit) {
  const Time deadline = in(limit);
  for (scheduler.run(); !done() && scheduler.next_deadline() <= deadline; scheduler.run())
    scheduler.advance(scheduler.next_deadline());
  return done();
}

WriteOp Bench::block_write(uint64_t block, Stamp stamp, bool fua, uint64_t blocks) {
  const Extent range{block * 4096, blocks * 4096};
  return WriteOp::write(range.offset, sectors_stamped(range, [&](uint64_t) { return stamp; }), fua);
}

Status Bench::write(uint64_t block, Stamp stamp, bool fua, size_t volume) {
  return await(stage(volume).change(block_write(block, stamp, fua)));
}

Stamp Bench::read(uint64_t block, size_t volume) {
  SliceList data;
  const Status status = await(stage(volume).read(Extent{block * 4096, 4096}, data));
  return status == Status::kOk ? stamp_in(flatten(data).bytes(), block * 8) : kGarbage;
}

void Bench::fail_origin(Status status, size_t volume) {
  origin(volume).outcome = [status] { return status; };
}

uint64_t Bench::address_of(uint64_t block, Stamp stamp) const {
  const Slice data = block_write(block, stamp).data;
  const size_t at = text_of(medium->contents).find(text_of(data.bytes()));
  if (at == std::string_view::npos) throw std::runtime_error("the medium does not have the block");
  return at;
}

Task<Status> Bench::Kernel::write(uint64_t offset, Bytes data, bool durable) {
  const auto place = unfinished.insert(unfinished.end(), {offset, data.size()});
  const Status status = co_await bench_.medium->write(offset, data, durable);
  unfinished.erase(place);
  co_return status;
}

}  // namespace splaygate::test
