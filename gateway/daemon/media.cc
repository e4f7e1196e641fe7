#include "gateway/daemon/media.h"

#include "base/block/encrypted_device.h"
#include "base/block/medium_format.h"
#include "blockcache/tier/format.h"

namespace splaygate {
namespace {

constexpr uint64_t kPrewrittenJournalBytes = kGiB;
constexpr uint64_t kProbeBytes = kMiB;
constexpr uint64_t kWipeStepBytes = 4 * kMiB;

std::string_view magic_of(MediumKind kind) {
  return kind == MediumKind::kTier ? tier::kHeaderMagic : journal::kTableMagic;
}

// A table that cannot be read may list anything.
uint64_t bytes_in_use_by_journal(Bytes start) {
  uint64_t bytes = 0;
  for (uint64_t at = 0; at < journal::kFirstSegmentAt; at += journal::kTableCopyBytes) {
    const std::optional<journal::StreamTable> table =
        start.size() < journal::kFirstSegmentAt
            ? std::nullopt
            : journal::decode_table(start.subspan(at, journal::kTableCopyBytes));
    if (!table) return UINT64_MAX;
    if (!table->streams.empty()) bytes = std::max(bytes, table->geometry.medium_bytes);
  }
  return bytes;
}

uint64_t bytes_in_use(MediumKind kind, const config::Encryption& encryption, Bytes start) {
  if (!is_encrypted(start)) return kind == MediumKind::kTier ? 0 : bytes_in_use_by_journal(start);
  const Result<Unlocked> unlocked = unlock(start, encryption.secrets);
  if (!unlocked || format_inside(start) != magic_of(kind) || start.size() < kProbeBytes) return UINT64_MAX;
  if (kind == MediumKind::kTier) return 0;
  std::vector<uint8_t> inside(start.begin() + kKeyAreaBytes, start.end());
  BlockCipher(unlocked->key).decrypt(0, inside);
  const uint64_t bytes = is_blank(inside) ? 0 : bytes_in_use_by_journal(inside);
  return bytes == 0 || bytes == UINT64_MAX ? bytes : bytes + kKeyAreaBytes;
}

Task<io::FileDevice::Opened> open_file(Platform& platform, const config::Encryption& encryption,
                                       const MediumRequest& request) {
  const io::FileDevice::Options options{
      request.place.path, request.place.bytes, magic_of(request.kind),
      [&](Bytes start) { return bytes_in_use(request.kind, encryption, start); },
      request.kind == MediumKind::kJournal ? kPrewrittenJournalBytes : 0};
  io::FileDevice::Opened opened;
  std::function<void()> open = [&] { opened = platform.open_device(options); };
  int error = 0;
  if (request.is_for_start) {
    open();
  } else {
    error = co_await platform.run_blocking(std::move(open));
  }
  if (error != 0) opened.problem = io::error_text(error);
  co_return opened;
}

// Empty if it cannot be read.
Task<Slice> probe(LocalDevice& device, uint64_t offset) {
  Buffer buffer = Buffer::aligned(kProbeBytes);
  const Status status = co_await device.read(offset, buffer.bytes());
  co_return status == Status::kOk ? std::move(buffer).freeze() : Slice();
}

Task<Status> wipe(LocalDevice& device, Extent range) {
  Buffer buffer = Buffer::aligned(std::min(range.length, kWipeStepBytes));
  for (uint64_t i = 0; i < range.pieces(kWipeStepBytes); ++i) {
    const Extent step = range.piece(i, kWipeStepBytes);
    const MutableBytes bytes = buffer.bytes().first(step.length);
    Status status = co_await device.read(step.offset, bytes);
    if (status == Status::kOk && is_blank(bytes)) continue;
    std::ranges::fill(bytes, 0);
    status = co_await device.write(step.offset, bytes, false);
    if (status != Status::kOk) co_return status;
  }
  co_return co_await device.sync();
}

Medium holding_something_else() {
  return {.problem =
              "it holds something else, so it is left as it is. Choose another place or, if its contents can "
              "go, delete the file or zero the device",
          .refused = true};
}

Task<Medium> unlock_medium(Log& log, const config::Encryption& encryption, MediumKind kind,
                           std::unique_ptr<LocalDevice> device, Slice start) {
  const std::string path = device->location();
  const std::string format = format_inside(start.bytes());
  if (!format.empty() && format != magic_of(kind)) co_return holding_something_else();
  const Result<Unlocked> unlocked = unlock(start.bytes(), encryption.secrets);
  if (!unlocked) co_return Medium{.problem = path + ' ' + unlocked.reason(), .is_locked = true};
  const auto encrypted = std::make_shared<EncryptedDevice>(std::move(device), unlocked->key);
  if (!unlocked->is_up_to_date) {
    const Status status = co_await encrypted->store_key(encryption.secrets.front(), magic_of(kind));
    if (status == Status::kOk) {
      log.info("{} now needs only the key in {}", path, encryption.files.front());
    } else {
      log.error("{} cannot be given its new key ({}); keep the old one listed", path, describe(status));
    }
  }
  co_return Medium{.device = encrypted, .is_encrypted = true};
}

// The first block goes last, so that a medium whose wipe is cut short is still known for what it was.
Task<Medium> encrypt_medium(Log& log, const config::Encryption& encryption, MediumKind kind,
                            std::unique_ptr<LocalDevice> device, bool is_new) {
  if (!is_new) log.info("wiping {}, to encrypt it", device->location());
  const uint64_t end = is_new ? std::min(device->bytes(), kProbeBytes + kKeyAreaBytes) : device->bytes();
  Status status = co_await wipe(*device, Extent::between(kMediumBlockBytes, end));
  BlockCipher::Key key{};
  fill_at_random(key);
  const auto encrypted = std::make_shared<EncryptedDevice>(std::move(device), key);
  if (status == Status::kOk)
    status = co_await encrypted->store_key(encryption.secrets.front(), magic_of(kind));
  if (status != Status::kOk)
    co_return Medium{.problem = fmt::format("it cannot be written ({})", describe(status))};
  co_return Medium{.device = encrypted, .is_encrypted = true};
}

}  // namespace

Task<Medium> open_medium(Platform& platform, Log& log, const config::Encryption& encryption,
                         MediumRequest request) {
  if (!encryption.fault.empty()) {
    co_return Medium{
        .problem = fmt::format("{} is left alone without its key: {}", request.place.path, encryption.fault),
        .is_locked = true};
  }
  io::FileDevice::Opened opened = co_await open_file(platform, encryption, request);
  if (!opened.medium) co_return Medium{.problem = opened.problem, .refused = opened.refused};
  LocalDevice& device = *opened.medium;
  const bool wants_encryption = !encryption.secrets.empty();
  Slice start;
  if (device.bytes() > kProbeBytes) start = co_await probe(device, 0);
  if (is_encrypted(start.bytes()))
    co_return co_await unlock_medium(log, encryption, request.kind, std::move(opened.medium), start);
  if (!wants_encryption && request.is_for_start) co_return Medium{std::move(opened.medium)};

  Slice end;
  if (!start.empty()) end = co_await probe(device, device.bytes() - kProbeBytes);
  if (end.empty())
    co_return Medium{.problem = request.place.path + " is too small, or cannot be read", .is_locked = true};
  const bool is_new = is_blank(start.bytes()) && is_blank(end.bytes());
  const bool is_in_use = !is_new && bytes_in_use(request.kind, encryption, start.bytes()) > 0;
  if (request.is_for_start && request.kind == MediumKind::kJournal && !is_new)
    co_return Medium{std::move(opened.medium)};
  if (!is_new && !text_of(start.bytes()).starts_with(magic_of(request.kind)))
    co_return holding_something_else();
  if (!wants_encryption || is_in_use) co_return Medium{std::move(opened.medium)};
  co_return co_await encrypt_medium(log, encryption, request.kind, std::move(opened.medium), is_new);
}

}  // namespace splaygate
