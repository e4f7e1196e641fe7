#include "tools/splaysim/trace_reader.h"

#include <fmt/core.h>

#include "base/text.h"

namespace splaygate::sim {
namespace {

// As many as a VolumeId tells apart.
constexpr size_t kMaxTraceVolumes = 65536;
// Keeps sums of times from overflowing.
constexpr Duration kMaxTraceTime = Duration::max() / 4;

std::unique_ptr<TraceFormat> format_of(std::string_view first_line) {
  for (const auto recognise : {fio_format, blkparse_format, msr_format}) {
    if (std::unique_ptr<TraceFormat> format = recognise(first_line)) return format;
  }
  throw BadInput(
      fmt::format("'{}' does not start an MSR Cambridge CSV (time,host,disk,type,offset,size), blkparse text "
                  "or a fio iolog",
                  printable(first_line.substr(0, 40))));
}

void check_bounds(const Record& record) {
  const Extent extent = record.extent;
  if (record.kind != Request::Kind::kDiscard && extent.length > Request::kMaxTransferBytes) {
    throw BadInput(fmt::format("a request of {} bytes is over the limit of {}", extent.length,
                               format_size(Request::kMaxTransferBytes)));
  }
  if (extent.offset > kMaxVolumeBytes || extent.length > kMaxVolumeBytes - extent.offset)
    throw BadInput(fmt::format("the request ends past {}, the largest volume", format_size(kMaxVolumeBytes)));
}

}  // namespace

std::optional<Request> TraceReader::next() {
  while (const std::optional<std::string_view> raw = lines_.next()) {
    const std::string_view line = trimmed(*raw);
    if (line.empty() || line == "#" || line.starts_with("# ")) continue;
    try {
      if (const std::optional<Request> request = parse(line)) return request;
    } catch (const BadInput& error) {
      lines_.reject(error.what());
    }
  }
  return std::nullopt;
}

std::optional<Request> TraceReader::parse(std::string_view line) {
  if (!format_) format_ = format_of(line);
  const std::optional<Record> record = format_->parse(line);
  if (!record || record->extent.empty()) return std::nullopt;
  check_bounds(*record);
  if (!first_nanoseconds_) first_nanoseconds_ = record->nanoseconds;
  const Duration time(static_cast<int64_t>(record->nanoseconds - *first_nanoseconds_));
  return Request{record->kind, record->extent, number_of(record->volume),
                 std::clamp(time, Duration::zero(), kMaxTraceTime)};
}

size_t TraceReader::number_of(const std::string& volume) {
  const auto [entry, is_new] = numbers_.try_emplace(volume, volumes_.size());
  if (is_new) volumes_.push_back(volume);
  if (volumes_.size() > kMaxTraceVolumes)
    throw BadInput(fmt::format("there are over {} volumes", kMaxTraceVolumes));
  return entry->second;
}

}  // namespace splaygate::sim
