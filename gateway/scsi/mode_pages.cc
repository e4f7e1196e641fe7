#include "gateway/scsi/mode_pages.h"

#include "gateway/scsi/parameter_data.h"

namespace splaygate::scsi {
namespace {

// A write cache is always reported: only then do initiators send the flushes that the origin may need.
mode::CachingPage caching_page() {
  mode::CachingPage page;
  page.set(mode::kWriteCacheEnabled, true);
  return page;
}

mode::ControlPage control_page() {
  mode::ControlPage page;
  page.set(mode::kNoImplicitLogSaving, true);
  page.set(mode::kQueueAlgorithm, mode::kUnrestrictedReordering);
  page.set(mode::kTaskAbortedStatus, true);
  page.set(mode::kBusyTimeout, UINT16_MAX);
  return page;
}

std::vector<uint8_t> selected_pages(const Cdb& cdb) {
  std::vector<uint8_t> pages;
  const auto offer = [&](uint8_t code, auto page) {
    if (cdb.get(mode::kPage) != code && cdb.get(mode::kPage) != mode::kAllPages) return;
    if (mode::Control{cdb.get(mode::kControl)} == mode::Control::kChangeable) page = {};
    page.set(mode::kPageCode, code);
    page.set(mode::kPageLength, page.bytes().size() - 2);
    append(pages, page.bytes());
  };
  if (cdb.get(mode::kSubpage) == 0 || cdb.get(mode::kSubpage) == mode::kAllSubpages) {
    offer(mode::kCachingCode, caching_page());
    offer(mode::kControlCode, control_page());
  }
  return pages;
}

std::vector<uint8_t> block_descriptor(const DiskInfo& disk, bool long_form) {
  const uint64_t sectors = disk.bytes / disk.sector_bytes;
  std::vector<uint8_t> data;
  if (long_form) {
    mode::LongDescriptor descriptor;
    descriptor.set(mode::kLongSectors, sectors);
    descriptor.set(mode::kLongSectorBytes, disk.sector_bytes);
    append(data, descriptor.bytes());
  } else {
    mode::ShortDescriptor descriptor;
    descriptor.set(mode::kShortSectors, std::min<uint64_t>(sectors, UINT32_MAX));
    descriptor.set(mode::kShortSectorBytes, disk.sector_bytes);
    append(data, descriptor.bytes());
  }
  return data;
}

}  // namespace

void run_mode_sense(const Execution& execution) {
  const Cdb& cdb = execution.cdb();
  if (mode::Control{cdb.get(mode::kControl)} == mode::Control::kSaved)
    return execution.fail(sense::kSavingUnsupported);
  const std::vector<uint8_t> pages = selected_pages(cdb);
  if (pages.empty()) return execution.fail(sense::kInvalidField);

  const bool short_header = cdb_length(cdb) == 6;
  std::vector<uint8_t> descriptor;
  if (!cdb.get(mode::kNoDescriptors)) {
    descriptor = block_descriptor(*execution.disk, !short_header && cdb.get(mode::kLongAccepted));
  }
  const bool write_protected = execution.unit().write_protected(*execution.disk);
  const size_t body_bytes = descriptor.size() + pages.size();

  std::vector<uint8_t> data;
  if (short_header) {
    mode::Header6 header;
    header.set(mode::kDataLength6, mode::Header6::kSize - 1 + body_bytes);
    header.set(mode::kWriteProtected6, write_protected);
    header.set(mode::kDpoFua6, true);
    header.set(mode::kDescriptorLength6, descriptor.size());
    append(data, header.bytes());
  } else {
    mode::Header10 header;
    header.set(mode::kDataLength10, mode::Header10::kSize - 2 + body_bytes);
    header.set(mode::kWriteProtected10, write_protected);
    header.set(mode::kDpoFua10, true);
    header.set(mode::kLongDescriptor10, descriptor.size() == mode::LongDescriptor::kSize);
    header.set(mode::kDescriptorLength10, descriptor.size());
    append(data, header.bytes());
  }
  append(data, descriptor);
  append(data, pages);
  execution.answer(data, short_header ? cdb.get(mode::kAllocation6) : cdb.get(mode::kAllocation10));
}

}  // namespace splaygate::scsi
