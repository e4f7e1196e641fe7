#include "blockcache/tier/label.h"

#include <fmt/core.h>

#include "base/block/medium_format.h"

namespace splaygate::tier {
namespace {

using namespace std::string_view_literals;

// A medium is blank if this much of each end is.
constexpr uint64_t kProbeBytes = kMiB;

struct Signature {
  size_t at;
  std::string_view bytes;
};

// Formatting a former tier can leave a copy of its header. These tell that from damage.
constexpr std::array<Signature, 13> kSignatures{{
    {0, "splaygt journal\n"},
    {0, "XFSB"},
    {0, "LUKS\xba\xbe"},
    {0, "QFI\xfb"},
    {3, "NTFS    "},
    {512, "EFI PART"},
    {512, "LABELONE"},
    {1024, "\x10\x20\xf5\xf2"},  // F2FS
    {4086, "SWAPSPACE2"},
    {4096, "EFI PART"},
    {4096, "\xfc\x4e\x2b\xa9"},  // Linux RAID
    {32769, "CD001"},
    {65600, "_BHRfS_M"},
}};

bool bears_other_format(Bytes start) {
  const auto has = [&](Signature signature) {
    return text_of(start).substr(signature.at).starts_with(signature.bytes);
  };
  // Two bytes alone could be chance. So: ext4's block size, and the flags of an MBR's partitions.
  const bool ext = has({1080, "\x53\xef"}) && has({1049, "\0\0\0"sv});
  const bool mbr =
      has({510, "\x55\xaa"}) && ((start[446] | start[462] | start[478] | start[494]) & 0x7f) == 0;
  return ext || mbr || std::any_of(kSignatures.begin(), kSignatures.end(), has);
}

// What the copies of the header say.
struct Copies {
  void add(Bytes page, uint64_t position) {
    for (uint64_t at = 0; at < kPageBytes; at += kSectorBytes) {
      const Bytes sector = page.subspan(at, kSectorBytes);
      ours = ours || has_magic(sector);
      std::optional<Header> copy = decode_header(sector, position + at);
      all_sound = all_sound && copy.has_value();
      if (!copy) continue;
      // A crash can come between the copies.
      latest_version = std::max(latest_version, copy->version);
      if (header) header->revision = copy->revision = std::min(header->revision, copy->revision);
      if (header) header->version = copy->version = std::min(header->version, copy->version);
      agree = agree && (!header || header == copy);
      header = copy;
    }
  }

  bool ours = false;
  bool all_sound = true;
  bool agree = true;
  uint32_t latest_version = 0;
  std::optional<Header> header;
  bool middle_is_blank = false;
};

Task<Copies> read_copies(Drive& drive, Layout layout) {
  const std::array<uint64_t, 3> positions = layout.headers();
  Copies copies;
  for (const uint64_t position : positions) {
    const Pages page = Pages::allocate(kPageBytes);
    const Status status = co_await drive.read(position, page);
    if (status != Status::kOk) continue;
    copies.add(page.bytes, position);
    if (position == positions[1]) copies.middle_is_blank = is_blank(page.bytes);
  }
  co_return copies;
}

}  // namespace

Task<Label> read_label(Drive& drive, Layout layout) {
  Label label;
  const Copies copies = co_await read_copies(drive, layout);
  if (!drive.ok()) co_return label;

  if (copies.latest_version > kFormatVersion) {
    label.refusal =
        fmt::format("holds a disk tier of format version {}, and this release knows only up to {}",
                    copies.latest_version, kFormatVersion);
    co_return label;
  }
  if (!copies.all_sound) {
    const Pages start = Pages::allocate(kProbeBytes);
    const Pages end = Pages::allocate(kProbeBytes);
    co_await drive.read(0, start);
    co_await drive.read(layout.bytes - kProbeBytes, end);
    if (!drive.ok()) co_return label;
    label.blank = is_blank(start.bytes) && copies.middle_is_blank && is_blank(end.bytes);
    if (!label.blank && (!copies.ours || bears_other_format(start.bytes)))
      label.refusal = "holds something other than a disk tier";
  }
  if (copies.agree) label.header = copies.header;
  co_return label;
}

Task<bool> was_overwritten(Drive& drive, Layout layout, Header written) {
  const Copies copies = co_await read_copies(drive, layout);
  co_return !copies.agree || copies.header.value_or(written) != written;
}

Task<> write_label(Drive& drive, Layout layout, Header header) {
  const std::array<uint64_t, 3> positions = layout.headers();
  for (const uint64_t position : positions) {
    const Pages page = Pages::allocate(kPageBytes);
    for (uint64_t at = 0; at < kPageBytes; at += kSectorBytes)
      encode(header, position + at, page.bytes.subspan(at));
    co_await drive.write(position, page, true);
  }
}

}  // namespace splaygate::tier
