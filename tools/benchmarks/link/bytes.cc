// How many bytes cross.

#include "base/text.h"
#include "tools/benchmarks/link/cases.h"
#include "tools/benchmarks/link/data.h"
#include "tools/benchmarks/link/figures.h"

namespace splaygate::bench::link {
namespace {

constexpr uint64_t kMovedBytes = 16 * kMiB;

Table::Row bytes_headings() { return {"data", "up", "down", "for each byte", "time"}; }

Rows count_bytes(const Office& office, uint64_t data_bytes, const std::function<void()>& load) {
  const rig::Modem::Counts before = office.carried_when_quiet();
  const Time start = rig::now();
  load();
  const Duration time = rig::now() - start;
  const rig::Modem::Counts crossed = office.carried_when_quiet() - before;
  return {{format_size(data_bytes), format_size(crossed.up), format_size(crossed.down),
           fmt::format("{:.3f}", ratio_of(crossed.total(), data_bytes)), format_duration(time)}};
}

Rows count_write(const Office& office, uint64_t offset, const Data& data) {
  Rows rows = count_bytes(office, data.size(), [&] {
    office.write(offset, data);
    office.drain();
  });
  if (office.arrived(offset, data) != data.size())
    throw std::runtime_error("the origin has other data than was written");
  return rows;
}

Rows count_read(const Office::Options& options, const Data& data) {
  const Office office(options);
  // At the volume's end, where reading ahead can add nothing.
  const Extent range{Office::kVolumeBytes - data.size(), data.size()};
  office.put_at_origin(Office::kDisk, range.offset, data);
  return count_bytes(office, range.length, [&] { office.read(Office::kDisk, range); });
}

Rows source_written(const Office::Options& options) {
  return count_write(Office(options), 0, source_data(kMovedBytes));
}
Rows source_read(const Office::Options& options) { return count_read(options, source_data(kMovedBytes)); }
Rows random_written(const Office::Options& options) {
  return count_write(Office(options), 0, random_data(kMovedBytes, 1));
}
Rows random_read(const Office::Options& options) { return count_read(options, random_data(kMovedBytes, 1)); }

Rows zeroes_written(const Office::Options& options) {
  const Office office(options);
  office.put_at_origin(Office::kDisk, 0, random_data(kMovedBytes, 1));
  return count_write(office, 0, Data(kMovedBytes));
}

Rows holes_read(const Office::Options& options) {
  const Office office(options);
  return count_bytes(office, kMovedBytes, [&] {
    office.read(Office::kDisk, {Office::kVolumeBytes - kMovedBytes, kMovedBytes});
  });
}

Rows written_again(const Office::Options& options) {
  const Office office(options);
  const Data data = random_data(48 * kMiB, 1);
  office.write(0, data);
  office.drain();
  // A file system places a copy at any multiple of its block.
  return count_write(office, 100 * kMiB + 4 * kKiB, data);
}

Rows clone_read(const Office::Options& options) {
  const Office office(options);
  const Data data = random_data(32 * kMiB, 1);
  const Extent range{Office::kVolumeBytes - data.size(), data.size()};
  for (const Office::Volume volume : {Office::kDisk, Office::kOther})
    office.put_at_origin(volume, range.offset, data);
  office.read(Office::kDisk, range);
  return count_bytes(office, range.length, [&] { office.read(Office::kOther, range); });
}

Rows read_through_full_cache(const Office::Options& options) {
  return count_read(options, random_data(24 * kMiB, 1));
}

}  // namespace

Group migration_cases() {
  return {"migration",
          "what goes back up when a branch with 8 MiB of cache reads; 20 Mbit/s and 40 ms",
          bytes_headings(),
          {{"full-cache", read_through_full_cache, {.megabits = 20, .memory_bytes = 8 * kMiB}}}};
}

Group bytes_cases() {
  const Office::Options slow{.megabits = 20};
  const Office::Options fast{.megabits = 100};
  return {"bytes",
          "bytes on the link, both ways together; 40 ms, and 20 Mbit/s for source files or else 100",
          bytes_headings(),
          {{"source-written", source_written, slow},
           {"source-write-back", source_written, {.megabits = 20, .write_back = true}},
           {"source-read", source_read, slow},
           {"zeroes", zeroes_written, fast},
           {"holes", holes_read, fast},
           {"random-written", random_written, fast},
           {"random-read", random_read, fast},
           {"again", written_again, fast},
           {"again-write-back", written_again, {.megabits = 100, .write_back = true}},
           {"clone", clone_read, {.megabits = 100, .volume_keys = "content_group: clones"}}}};
}

}  // namespace splaygate::bench::link
