#include "gateway/daemon/dirty_reports.h"

#include "base/text.h"
#include "gateway/daemon/volume_admin.h"

namespace splaygate {

Task<> DirtyReports::stop() {
  stopping_ = true;
  stopped_.notify();
  return gate_.drained();
}

Task<> DirtyReports::keep_reporting() {
  constexpr int kLooksPerLease = 5;
  const chain::Volume& chained = *volume_.chained();
  const chain::Options& options = chained.context().options;
  chain::DirtyReport reported;
  for (Time due; !stopping_;) {
    const journal::WriteBack::Figures dirt = volume_.write_back()->figures();
    const chain::Pair::Figures pair = volume_.pair()->figures();
    const chain::DirtyReport report{options.node, dirt.dirty_bytes, dirt.dirty_blanked_bytes, dirt.oldest_age,
                                    pair.is_current ? pair.partner : ""};
    if (chained.is_owner() && !chained.home() && chained.source().current() &&
        !volume_.write_back()->log().fault() && (report != reported || scheduler_.now() >= due)) {
      chain::AdminRequest request{.kind = chain::AdminRequest::Kind::kReportDirty, .dirty = report};
      const chain::AdminReply reply = co_await administer(volume_, std::move(request));
      if (reply.status == Status::kOk) reported = report;
      due = scheduler_.now() + options.lease;
    }
    if (!stopping_) co_await stopped_.wait_for(options.lease / kLooksPerLease);
  }
}

void DirtyReports::take(chain::DirtyReport report) {
  if (report.owner != volume_.chained()->roles().owner) return;
  last_ = std::move(report);
  heard_at_ = scheduler_.now();
}

std::optional<DirtyReports::Heard> DirtyReports::last() const {
  const chain::Volume* chained = volume_.chained();
  if (!last_ || !chained->home() || last_->owner != chained->roles().owner) return std::nullopt;
  return Heard{*last_, scheduler_.now() - heard_at_};
}

std::string DirtyReports::describe() const {
  const std::string& owner = volume_.chained()->roles().owner;
  const std::optional<Heard> heard = last();
  if (!heard)
    return fmt::format(
        "All dirty data of node {} is lost with it. It has not told this run of the home of any", owner);
  const chain::DirtyReport& report = heard->report;
  const auto in_seconds = [](Duration time) {
    return format_duration(std::chrono::ceil<std::chrono::seconds>(time));
  };
  std::string amount = "no dirty data";
  if (report.bytes > 0)
    amount = fmt::format(
        "{} of dirty data{}, up to {} old", format_size(report.bytes),
        report.blanked_bytes == 0 ? "" : fmt::format(" and {} to blank", format_size(report.blanked_bytes)),
        in_seconds(report.age));
  return fmt::format("Node {} reported {}, {} ago. That and all its later writes are lost with it{}", owner,
                     amount, in_seconds(heard->ago),
                     report.mirror.empty()
                         ? ""
                         : fmt::format(", unless its mirror {} takes over", printable(report.mirror)));
}

}  // namespace splaygate
