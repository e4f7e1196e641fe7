#include "gateway/scsi/copy_commands.h"

#include "base/block/parallel.h"
#include "gateway/scsi/copy_list.h"

namespace splaygate::scsi {
namespace {

constexpr uint64_t kCopyStepBytes = 256 * kKiB;
constexpr size_t kCopyStepsAtOnce = 8;

constexpr Field<10, 4> kCopyLength;  // of the parameter list, or the allocation
constexpr Field<2, 1> kAskedIdentifier;
constexpr Field<0, 4> kAvailableData;

namespace copy_status {
using Data = Record<12>;
constexpr Bits<4, 0x7f> kState;
constexpr Field<5, 2> kSegments;
constexpr Field<8, 4> kBytes;
}  // namespace copy_status

namespace copy_parameters {
using Data = Record<46>;
constexpr Flag<4, 0x01> kNeedsNoIdentifier;
constexpr Field<8, 2> kMaxDisks;
constexpr Field<10, 2> kMaxSegments;
constexpr Field<12, 4> kMaxListBytes;
constexpr Field<16, 4> kMaxSegmentBytes;
constexpr Field<34, 2> kTotalConcurrent;
constexpr Field<36, 1> kMaxConcurrent;
constexpr Field<37, 1> kGranularityExponent;
constexpr Field<43, 1> kTypeCount;
constexpr Field<44, 1> kFirstType;
constexpr Field<45, 1> kSecondType;
}  // namespace copy_parameters

Task<Status> copy_step(const Execution& execution, const CopyList::Segment& segment, Extent from) {
  const std::optional<Grant> memory = co_await execution.unit().scratch().take(from.length);
  execution.lost_access = execution.lost_access || segment.source->access < Access::kRead;
  if (execution.progress.aborted || execution.lost_access) co_return Status::kFailed;
  SliceList data;
  const Status status = co_await segment.source->unit().device().read(from, data);
  if (status != Status::kOk) co_return status;
  // A write can be kept until a flush, and must not pin the cache.
  WriteOp change =
      WriteOp::write(segment.to + (from.offset - segment.from.offset), Slice::copy_of(flatten(data).bytes()));
  data.clear();
  co_return co_await execution.change_on(*segment.destination, std::move(change));
}

// Where the two ranges overlap, steps go one by one, in the direction that overwrites nothing unread.
Task<Status> copy_segment(const Execution& execution, const CopyList::Segment& segment) {
  const bool overlaps = &segment.source->unit() == &segment.destination->unit() &&
                        segment.from.overlaps({segment.to, segment.from.length});
  const bool backwards = overlaps && segment.to > segment.from.offset;
  Status status = Status::kOk;
  for (Extent rest = segment.from; !rest.empty() && status == Status::kOk;) {
    Parallel steps(execution.scheduler());
    for (size_t i = 0; i < (overlaps ? 1 : kCopyStepsAtOnce) && !rest.empty(); ++i) {
      const uint64_t length = std::min(rest.length, kCopyStepBytes);
      steps.start(copy_step(execution, segment, {backwards ? rest.end() - length : rest.offset, length}));
      rest = {backwards ? rest.offset : rest.offset + length, rest.length - length};
    }
    status = co_await steps.finish();
  }
  co_return status;
}

}  // namespace

Task<> run_extended_copy(const Execution& execution) {
  const uint32_t length = execution.cdb().get(kCopyLength);
  if (length == 0) co_return;
  const auto decoded = CopyList::decode(execution.parameters(length), execution.nexus);
  if (const Sense* refusal = std::get_if<Sense>(&decoded)) co_return execution.fail(*refusal);
  const auto& list = std::get<CopyList>(decoded);
  for (const CopyList::Segment& segment : list.segments) {
    if (segment.source->access < Access::kRead || segment.destination->access < Access::kWrite)
      co_return execution.fail(StatusCode::kReservationConflict);
  }

  CopyResult unkept;
  CopyResult* result = &unkept;
  if (list.identifier) {
    const auto [entry, is_new] = execution.nexus.copies.try_emplace(*list.identifier);
    if (!is_new && entry->second.state == CopyResult::State::kRunning)
      co_return execution.fail(sense::kOperationInProgress);
    result = &(entry->second = {});
  }
  Status status = Status::kOk;
  for (size_t i = 0; i < list.segments.size() && status == Status::kOk; ++i) {
    ++result->segments;
    status = co_await copy_segment(execution, list.segments[i]);
    if (status == Status::kOk) result->bytes += static_cast<uint32_t>(list.segments[i].from.length);
  }
  result->state = status == Status::kOk ? CopyResult::State::kSucceeded : CopyResult::State::kFailed;
  execution.conclude(status, sense::kCopyDeviceFailure);
}

void run_copy_status(const Execution& execution) {
  const auto found = execution.nexus.copies.find(execution.cdb().get(kAskedIdentifier));
  if (found == execution.nexus.copies.end()) return execution.fail(sense::kInvalidField);
  copy_status::Data data;
  data.set(kAvailableData, copy_status::Data::kSize - 4);
  data.set(copy_status::kState, found->second.state);
  data.set(copy_status::kSegments, found->second.segments);
  data.set(copy_status::kBytes, found->second.bytes);
  execution.answer(data.bytes(), execution.cdb().get(kCopyLength));
}

void run_copy_parameters(const Execution& execution) {
  using namespace copy_parameters;
  Data data;
  data.set(kAvailableData, Data::kSize - 4);
  data.set(kNeedsNoIdentifier, true);
  data.set(kMaxDisks, CopyList::kMaxDisks);
  data.set(kMaxSegments, CopyList::kMaxSegments);
  data.set(kMaxListBytes, CopyList::kMaxDescriptorBytes);
  data.set(kMaxSegmentBytes, CopyList::kMaxSegmentBytes);
  data.set(kTotalConcurrent, UINT8_MAX);
  data.set(kMaxConcurrent, UINT8_MAX);
  data.set(kGranularityExponent, static_cast<uint64_t>(std::countr_zero(execution.disk->sector_bytes)));
  data.set(kTypeCount, 2);
  data.set(kFirstType, CopyList::kBlockToBlock);
  data.set(kSecondType, CopyList::kByDesignator);
  execution.answer(data.bytes(), execution.cdb().get(kCopyLength));
}

}  // namespace splaygate::scsi
