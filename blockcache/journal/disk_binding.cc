#include "blockcache/journal/disk_binding.h"

#include "base/text.h"

namespace splaygate::journal {

bool DiskBinding::is_misbound() const {
  if (!log_.listing.stream) return false;
  const Binding& binding = log_.listing.stream->binding;
  if (next_.disk() != nullptr && !next_.has_disk(binding.disk)) return true;
  return generation_().value_or(binding.generation) != binding.generation;
}

bool DiskBinding::doubts_disk() const {
  return log_.matters() && log_.listing.stream && next_.disk() != nullptr &&
         !next_.has_disk(log_.listing.stream->binding.disk);
}

const DiskInfo* DiskBinding::target() {
  follow_disk();
  const bool misbound = is_misbound();
  if (!std::exchange(has_logged_, misbound) && misbound && log_.matters())
    log_.shared().log.error("volume {} is offline: {}", log_.volume(), describe_misbinding());
  return generation_() && !misbound ? next_.disk() : nullptr;
}

// The disk may have grown, or the row be from a release that knew less of it.
void DiskBinding::follow_disk() {
  const DiskInfo* disk = next_.disk();
  if (!log_.listing.stream || disk == nullptr || is_misbound()) return;
  DiskInfo& bound = log_.listing.stream->binding.disk;
  const bool learns_lun = bound.target_lun == 0 && disk->target_lun != 0;
  if (!learns_lun && bound.bytes == disk->bytes) return;
  if (learns_lun) bound.target_lun = disk->target_lun;
  bound.bytes = disk->bytes;
  log_.shared().progress.ask_within({});
}

Task<std::optional<Failure>> DiskBinding::rebind(Time deadline) {
  if (!doubts_disk()) co_return std::nullopt;
  const DiskInfo disk = *next_.disk();
  DiskInfo& bound = log_.listing.stream->binding.disk;
  if (disk.sector_bytes != bound.sector_bytes) co_return Failure{describe_misbinding()};
  if (log_.records().dirty().overlaps(kWholeVolume.from(disk.bytes))) {
    co_return Failure{fmt::format("its origin has only {}, and some of the dirty data lies beyond that",
                                  format_size(disk.bytes))};
  }
  bound = disk;
  log_.shared().log.warning(
      "volume {}: its dirty data goes to the disk that its origin has now, as the operator says",
      log_.volume());
  log_.changed.notify();
  // If this fails, the next start asks again.
  co_await log_.shared().progress.run(deadline);
  co_return std::nullopt;
}

std::string DiskBinding::describe_misbinding() const {
  const Binding& binding = log_.listing.stream->binding;
  const uint64_t generation = generation_().value_or(binding.generation);
  const std::string if_same =
      fmt::format("If this is that disk, say so with 'splayctl volume accept {} --same-disk'", log_.volume());
  std::string text;
  if (generation != binding.generation && (generation == 0 || binding.generation == 0)) {
    text = fmt::format(
        "was written while this node was in {} chain. Put the configuration back as it was, and "
        "drain the journal before you change it",
        generation == 0 ? "a" : "no");
  } else if (generation != binding.generation) {
    text =
        fmt::format("is for owner generation {}, which has ended, and is never replayed", binding.generation);
  } else if (const DiskInfo& disk = *next_.disk(); disk.identity != binding.disk.identity) {
    text = "is for another disk than its origin has now. Point it at that disk again. " + if_same;
  } else if (disk.sector_bytes != binding.disk.sector_bytes) {
    text = fmt::format("is for sectors of {} bytes. Put the origin's sector size, or 'sector_size', back",
                       binding.disk.sector_bytes);
  } else if (!disk.is_same_disk(binding.disk)) {
    text =
        "is for another disk than its origin has now: one of another target or LUN, with the same serial "
        "number. Point it at that disk again. " +
        if_same;
  } else {
    text = fmt::format("is for a disk of {}, and its origin has {} now. Give it its size back. {}",
                       format_size(binding.disk.bytes), format_size(disk.bytes), if_same);
  }
  return fmt::format("its dirty data {}. To give the data up, run 'splayctl volume salvage {} --discard'",
                     text, log_.volume());
}

}  // namespace splaygate::journal
