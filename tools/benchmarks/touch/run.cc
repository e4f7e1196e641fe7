#include "tools/benchmarks/touch/run.h"

#include <fmt/core.h>

#include <fstream>
#include <set>

#include "base/text.h"
#include "chain/transport/compression.h"
#include "tools/benchmarks/link/figures.h"

namespace splaygate::bench::touch {
namespace {

// Returns the offsets of those that are new.
std::vector<uint64_t> add_pages(Extent range, std::set<uint64_t>& seen) {
  std::vector<uint64_t> added;
  for (uint64_t at = round_down(range.offset, kPageBytes); at < range.end(); at += kPageBytes) {
    if (seen.insert(at).second) added.push_back(at);
  }
  return added;
}

bool is_read_of_job(const Run& run, const Transfer& transfer) {
  return transfer.is_read && transfer.start >= run.job_start && transfer.start < run.job_end;
}

// A range that is read again was dropped by this machine's kernel, which slows a direct run most.
std::string waits_in(const Run& run) {
  std::set<uint64_t> seen;
  unsigned waits = 0;
  unsigned repeats = 0;
  for (const Transfer& transfer : run.transfers) {
    if (!is_read_of_job(run, transfer)) continue;
    const bool is_new = !add_pages(transfer.range, seen).empty();
    if (transfer.end - transfer.start < far_office().round_trip) continue;
    ++waits;
    if (!is_new) ++repeats;
  }
  return repeats == 0 ? std::to_string(waits) : fmt::format("{} ({} again)", waits, repeats);
}

// Each page that the job read counts once. They are packed in the order of their use, as by a sender that
// knew the future.
uint64_t compressed_bytes_of_job(const Run& run, const std::string& disk) {
  constexpr uint64_t kFrameBytes = 256 * kKiB;
  std::set<uint64_t> seen;
  std::vector<uint8_t> data;
  for (const Transfer& transfer : run.transfers) {
    if (!is_read_of_job(run, transfer)) continue;
    for (const uint64_t at : add_pages(transfer.range, seen)) {
      const std::vector<uint8_t> page = rig::read_range(disk, {at, kPageBytes});
      data.insert(data.end(), page.begin(), page.end());
    }
  }
  uint64_t bytes = 0;
  for (size_t at = 0; at < data.size(); at += kFrameBytes) {
    const Bytes frame = Bytes(data).subspan(at, std::min(kFrameBytes, data.size() - at));
    std::vector<uint8_t> packed(frame.size());
    const size_t size = chain::compress(frame, chain::compression_level(far_office().rate()), packed);
    bytes += size == 0 ? frame.size() : size;
  }
  return bytes;
}

Duration limit_of(const Run& run, const std::string& disk) {
  constexpr int kRoundTrips = 3;
  const std::chrono::duration<double> sending(
      link::ratio_of(compressed_bytes_of_job(run, disk), far_office().rate()));
  return std::chrono::duration_cast<Duration>(sending) + kRoundTrips * far_office().round_trip;
}

std::string as_times(Duration longer, Duration shorter) {
  return fmt::format("{:.1f}", seconds_of(longer) / seconds_of(shorter));
}

}  // namespace

Table::Row comparison_headings(std::string last) {
  return {"job",    "direct", "faster", "mount", "direct",    "both faster",  "link",
          "direct", "waits",  "direct", "limit", "job/limit", std::move(last)};
}

Table::Row compare(const Run& ours, const std::optional<Run>& direct, const std::string& disk) {
  if (direct && direct->output != ours.output)
    throw std::runtime_error("the job's output through the gateway differs from that straight from tgt");
  const Run& theirs = direct ? *direct : ours;
  const auto if_direct = [&](const std::string& text) { return direct ? text : "-"; };
  const auto mount_time = [](const Run& run) {
    return run.mount_time() == 0s ? "-" : format_duration(run.mount_time());
  };
  const Duration limit = limit_of(ours, disk);
  return {format_duration(ours.job_time()),
          if_direct(format_duration(theirs.job_time())),
          if_direct(as_times(theirs.job_time(), ours.job_time())),
          mount_time(ours),
          if_direct(mount_time(theirs)),
          if_direct(as_times(theirs.job_end - theirs.mount_start, ours.job_end - ours.mount_start)),
          format_size(ours.link_bytes),
          if_direct(format_size(theirs.link_bytes)),
          waits_in(ours),
          if_direct(waits_in(theirs)),
          format_duration(limit),
          as_times(ours.job_time(), limit)};
}

void write_trace(const Run& run, const std::string& path) {
  std::ofstream file(path);
  file << "phase\top\toffset\tlength\tstart_us\twait_us\n";
  for (const Transfer& transfer : run.transfers) {
    file << fmt::format("{}\t{}\t{}\t{}\t{}\t{}\n", transfer.start < run.job_start ? "mount" : "job",
                        transfer.is_read ? 'R' : 'W', transfer.range.offset, transfer.range.length,
                        (transfer.start - run.mount_start) / 1us, (transfer.end - transfer.start) / 1us);
  }
  if (!file.flush()) throw std::runtime_error("cannot write " + path);
}

}  // namespace splaygate::bench::touch
