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

mode::ControlPage with_modes(mode::ControlPage page, LogicalUnit::Modes modes) {
  page.set(mode::kDescriptorSense, modes.descriptor_sense);
  page.set(mode::kSoftwareWriteProtect, modes.write_protected);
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

// The page with this code, or all of them. Empty if there is none.
std::vector<uint8_t> pages_of(const LogicalUnit& unit, uint8_t wanted, mode::Control control) {
  std::vector<uint8_t> pages;
  const auto offer = [&](uint8_t code, auto page) {
    if (wanted != code && wanted != mode::kAllPages) return;
    page.set(mode::kPageCode, code);
    page.set(mode::kPageLength, page.bytes().size() - 2);
    append(pages, page.bytes());
  };
  if (control == mode::Control::kChangeable) {
    offer(mode::kCachingCode, mode::CachingPage());
    offer(mode::kControlCode,
          with_modes({}, {.descriptor_sense = true, .write_protected = unit.is_exclusive()}));
  } else {
    offer(mode::kCachingCode, caching_page());
    offer(
        mode::kControlCode,
        with_modes(control_page(), control == mode::Control::kCurrent ? unit.modes() : LogicalUnit::Modes()));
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

// It may repeat the geometry, with or without the number of sectors, but not change it.
bool keeps_geometry(Bytes descriptor, const DiskInfo& disk, bool long_form) {
  DiskInfo sizeless = disk;
  sizeless.bytes = 0;
  return descriptor.empty() || std::ranges::equal(descriptor, block_descriptor(disk, long_form)) ||
         std::ranges::equal(descriptor, block_descriptor(sizeless, long_form));
}

std::optional<Sense> take_pages(Bytes pages, const LogicalUnit& unit, LogicalUnit::Modes& modes) {
  while (!pages.empty()) {
    const Record<2> header(pages);
    const uint8_t code = header.get(mode::kPageCode);
    const size_t length = header.get(mode::kPageLength) + size_t{2};
    if (pages.size() < length) return sense::kParameterListLength;
    const std::vector<uint8_t> current = pages_of(unit, code, mode::Control::kCurrent);
    const std::vector<uint8_t> changeable = pages_of(unit, code, mode::Control::kChangeable);
    if (code == mode::kAllPages || length != current.size()) return sense::kInvalidParameter;
    for (size_t at = 2; at < length; ++at) {
      if (((pages[at] ^ current[at]) & ~changeable[at]) != 0) return sense::kInvalidParameter;
    }
    if (code == mode::kControlCode) {
      const mode::ControlPage page(pages);
      modes = {page.get(mode::kDescriptorSense), page.get(mode::kSoftwareWriteProtect)};
    }
    pages = pages.subspan(length);
  }
  return std::nullopt;
}

std::optional<Sense> decode_mode_list(const Execution& execution, LogicalUnit::Modes& modes) {
  const Cdb& cdb = execution.cdb();
  if (cdb.get(mode::kSave)) return sense::kInvalidField;
  const bool short_header = cdb_length(cdb) == 6;
  const size_t length = short_header ? cdb.get(mode::kAllocation6) : cdb.get(mode::kAllocation10);
  if (length == 0) return std::nullopt;

  const Bytes list = execution.parameters(length);
  const mode::Header10 header(list);
  const size_t header_bytes = short_header ? mode::Header6::kSize : mode::Header10::kSize;
  const size_t descriptor_bytes =
      short_header ? header.get(mode::kDescriptorLength6) : header.get(mode::kDescriptorLength10);
  if (list.size() < std::max(length, header_bytes + descriptor_bytes)) return sense::kParameterListLength;
  if (!keeps_geometry(list.subspan(header_bytes, descriptor_bytes), *execution.disk,
                      !short_header && header.get(mode::kLongDescriptor10))) {
    return sense::kInvalidParameter;
  }
  const Bytes pages = list.subspan(header_bytes + descriptor_bytes);
  if (!pages.empty() && !cdb.get(mode::kStandardPages)) return sense::kInvalidField;
  return take_pages(pages, execution.unit(), modes);
}

}  // namespace

Task<> run_mode_select(const Execution& execution) {
  LogicalUnit& unit = execution.unit();
  LogicalUnit::Modes modes = unit.modes();
  if (const auto refusal = decode_mode_list(execution, modes)) co_return execution.fail(*refusal);
  const bool protects = modes.write_protected && !unit.modes().write_protected;
  if (protects) {
    const bool announced = co_await unit.announce_restarts();
    if (!announced) co_return execution.fail(sense::kInternalFailure);
    const Status status = co_await unit.flush(execution.initiator(), false);
    if (status != Status::kOk) co_return execution.conclude(status, sense::kWriteError);
  }
  if (!execution.progress.aborted) unit.set_modes(modes, execution.nexus.client);
}

void run_mode_sense(const Execution& execution) {
  const Cdb& cdb = execution.cdb();
  const auto control = mode::Control{cdb.get(mode::kControl)};
  if (control == mode::Control::kSaved) return execution.fail(sense::kSavingUnsupported);
  const std::vector<uint8_t> pages = pages_of(execution.unit(), cdb.get(mode::kPage), control);
  if (pages.empty() || (cdb.get(mode::kSubpage) != 0 && cdb.get(mode::kSubpage) != mode::kAllSubpages))
    return execution.fail(sense::kInvalidField);

  const bool short_header = cdb_length(cdb) == 6;
  std::vector<uint8_t> descriptor;
  if (!cdb.get(mode::kNoDescriptors)) {
    descriptor = block_descriptor(*execution.disk, !short_header && cdb.get(mode::kLongAccepted));
  }
  const bool write_protected = write_protection(*execution.attachment, *execution.disk).has_value();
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
