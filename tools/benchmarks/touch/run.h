#pragma once

#include "base/table.h"
#include "tools/benchmarks/link/office.h"
#include "tools/benchmarks/touch/tap.h"

namespace splaygate::bench::touch {

using link::Office;
using namespace std::chrono_literals;

inline constexpr uint64_t kPageBytes = 4 * kKiB;

// The link of all cases. The rest is as the gateway's defaults have it.
inline Office::Options far_office() { return {.megabits = 50, .round_trip = 40ms}; }

// One mount, and the job that came straight after it.
struct Run {
  Duration mount_time() const { return job_start - mount_start; }
  Duration job_time() const { return job_end - job_start; }

  Time mount_start;
  Time job_start;
  Time job_end;
  std::string output;
  std::vector<Transfer> transfers;
  uint64_t link_bytes = 0;
};

// tgt with a copy of an image, at the far end of the link that `options` describe.
class FarTarget : Immovable {
 public:
  FarTarget(const std::string& image, const Office::Options& options)
      : tgt_({.image = image}),
        modem_(std::make_shared<rig::Modem>(rig::Modem::Rates{options.rate(), options.rate()})),
        relay_(tgt_.lun().port, options.round_trip, modem_) {}

  rig::Lun lun() const { return tgt_.lun().via(relay_.port()); }
  uint64_t link_bytes() const { return modem_->carried().total(); }

 private:
  rig::Tgt tgt_;
  std::shared_ptr<rig::Modem> modem_;
  rig::Relay relay_;
};

// `last` names the caller's own last column.
Table::Row comparison_headings(std::string last);
// The columns before it. `disk` is a file with what the job read. Throws if the two outputs differ.
Table::Row compare(const Run& ours, const std::optional<Run>& direct, const std::string& disk);

// A line for each transfer, with tabs between the columns.
void write_trace(const Run& run, const std::string& path);

}  // namespace splaygate::bench::touch
