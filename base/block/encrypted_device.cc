#include "base/block/encrypted_device.h"

#include <fmt/core.h>

#include "base/crc32c.h"
#include "base/record.h"

namespace splaygate {
namespace {

namespace key_record {
using Layout = Record<512>;
constexpr std::string_view kMagicText = "splaygt crypted\n";
constexpr uint32_t kFormatVersion = 1;
constexpr uint32_t kIterationsToUse = 10'000;
constexpr uint32_t kMaxIterations = 10'000'000;
// The later one is written first, since the first block may still say what the medium was.
constexpr std::array<uint64_t, 2> kPlaces{kKeyAreaBytes / 2, 0};

constexpr Octets<0, 16> kMagic;
constexpr Field<16, 4> kVersion;
constexpr Field<20, 4> kChecksum;
constexpr Field<24, 4> kIterations;
constexpr Octets<32, 32> kSalt;
constexpr Octets<64, 16> kFormat;
constexpr Octets<80, sizeof(WrappedKey)> kWrappedKey;

uint32_t checksum_of(Layout record) {
  record.set(kChecksum, 0);
  return Crc32c().add(record.bytes()).value();
}

Layout copy_at(Bytes start, uint64_t place) { return Layout(start.subspan(std::min(place, start.size()))); }

std::vector<Layout> intact_copies(Bytes start) {
  std::vector<Layout> copies;
  for (const uint64_t place : kPlaces) {
    const Layout copy = copy_at(start, place);
    if (text_of(copy.get(kMagic)) == kMagicText && copy.get(kChecksum) == checksum_of(copy))
      copies.push_back(copy);
  }
  return copies;
}
}  // namespace key_record

}  // namespace

// In the second place, a plain journal or tier has nothing that an initiator could have chosen.
bool is_encrypted(Bytes start) {
  using namespace key_record;
  return text_of(start).starts_with(kMagicText) || !intact_copies(start).empty();
}

std::string format_inside(Bytes start) {
  using namespace key_record;
  const std::vector<Layout> copies = intact_copies(start);
  return copies.empty() ? std::string() : std::string(text_of(copies.front().get(kFormat)));
}

Result<Unlocked> unlock(Bytes start, const std::vector<std::string>& secrets) {
  using namespace key_record;
  const std::vector<Layout> copies = intact_copies(start);
  if (copies.empty()) return Failure{"is encrypted, and its key area is damaged"};
  std::optional<Unlocked> found;
  size_t up_to_date = 0;
  for (const Layout& copy : copies) {
    if (copy.get(kVersion) > kFormatVersion || copy.get(kIterations) - 1 >= kMaxIterations)
      return Failure{fmt::format("is encrypted in format {} of a later release", copy.get(kVersion))};
    for (size_t i = 0; i < secrets.size(); ++i) {
      Unlocked attempt;
      if (!KeyWrapper(secrets[i], copy.get(kSalt), copy.get(kIterations))
               .unwrap(copy.get(kWrappedKey), attempt.key))
        continue;
      found = attempt;
      up_to_date += i == 0 ? 1 : 0;
      break;
    }
  }
  if (secrets.empty()) return Failure{"is encrypted, and there is no cache.encryption_key_file"};
  if (!found) return Failure{"is encrypted with another key than the one in cache.encryption_key_file"};
  found->is_up_to_date = up_to_date == kPlaces.size();
  return *found;
}

Task<Status> EncryptedDevice::store_key(std::string secret, std::string_view format) {
  using namespace key_record;
  std::array<uint8_t, 32> salt{};
  fill_at_random(salt);
  Layout record;
  record.set(kMagic, bytes_of(kMagicText));
  record.set(kVersion, kFormatVersion);
  record.set(kIterations, kIterationsToUse);
  record.set(kSalt, salt);
  record.set(kFormat, bytes_of(format));
  record.set(kWrappedKey, KeyWrapper(secret, salt, kIterationsToUse).wrap(key_));
  record.set(kChecksum, checksum_of(record));
  Buffer block = Buffer::aligned(kMediumBlockBytes);
  std::ranges::fill(block.bytes(), 0);
  std::ranges::copy(record.bytes(), block.bytes().begin());
  for (const uint64_t place : kPlaces) {
    const Status status = co_await medium_->write(place, block.bytes(), true);
    if (status != Status::kOk) co_return status;
  }
  co_return Status::kOk;
}

Task<Status> EncryptedDevice::read(uint64_t offset, MutableBytes into) {
  const Status status = co_await medium_->read(kKeyAreaBytes + offset, into);
  if (status == Status::kOk) cipher_.decrypt(offset, into);
  co_return status;
}

Task<Status> EncryptedDevice::write(uint64_t offset, Bytes data, bool durable) {
  Buffer sealed = Buffer::aligned(data.size());
  cipher_.encrypt(offset, data, sealed.bytes());
  co_return co_await medium_->write(kKeyAreaBytes + offset, sealed.bytes(), durable);
}

}  // namespace splaygate
