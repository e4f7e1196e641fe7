#include "blockcache/journal/salvager.h"

#include "base/text.h"

namespace splaygate::journal {

Task<Result<Loss>> Salvager::salvage(Time deadline) {
  if (busy_) co_return Failure{"a salvage is under way"};
  if (!log_.fault() && !log_.stranded()) {
    const bool misbound = log_.matters() && binding_.is_misbound();
    co_return Failure{misbound ? appender_.problem()
                               : "its journal is not damaged, so there is nothing to salvage"};
  }
  if (log_.replica()) {
    co_return Failure{
        fmt::format("it is mirrored, so let the mirror take over. If that is lost too, run 'splayctl volume "
                    "unmirror {} --force', and then this again",
                    log_.volume())};
  }
  if (log_.listing.lost || !log_.listing.stream)
    co_return Failure{"nothing can be salvaged: " + appender_.problem()};

  busy_ = true;
  const Records& records = log_.records();
  const uint64_t destaged_before = records.destaged_bytes();
  log_.begin_salvage();
  const auto has_work = [&] { return records.destaged() < log_.destage_limit(); };
  while (has_work() && !appender_.has_stopped() && !binding_.is_misbound() && now() < deadline)
    co_await log_.changed.wait_until(deadline);
  busy_ = false;
  if (has_work() && binding_.is_misbound()) co_return Failure{binding_.describe_misbinding()};
  if (has_work()) co_return Failure{"the intact records are not all destaged yet; splaygate goes on trying"};

  Loss loss;
  loss.salvaged_bytes = records.destaged_bytes() - destaged_before;
  loss.summary = fmt::format(
      "destaged {}. The last {} records or more cannot be, and are kept; to give them up and go on, run "
      "'splayctl volume salvage {} --discard'",
      format_size(loss.salvaged_bytes), log_.known_end() - records.destaged(), log_.volume());
  co_return loss;
}

Task<Result<Loss>> Salvager::discard(Time deadline) {
  if (busy_) co_return Failure{"a salvage is under way"};
  if (!log_.matters()) co_return Loss{.summary = "it has no dirty data, so nothing was given up"};
  busy_ = true;
  destager_.set_paused(true);
  const auto is_writing = [&] { return log_.destaging || log_.appending() || appender_.is_writing(); };
  while (is_writing() && now() < deadline) co_await log_.changed.wait_until(deadline);
  Result<Loss> loss = Failure{"writes are still under way; nothing was given up, so try again"};
  if (!is_writing()) loss = co_await journal_.give_up(log_, now() + timeout_);
  busy_ = false;
  destager_.set_paused(false);
  co_return loss;
}

}  // namespace splaygate::journal
