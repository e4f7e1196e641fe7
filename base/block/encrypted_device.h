#pragma once

#include "base/block/cipher.h"
#include "base/block/local_device.h"

// A medium that is encrypted under a key of its own. That lies in its key area, wrapped under the operator's
// secret. docs/internals/encryption-format.md has the bytes.
namespace splaygate {

inline constexpr uint64_t kKeyAreaBytes = 64 * kKiB;

// `start` is the beginning of a medium.
bool is_encrypted(Bytes start);
// The first 16 bytes that the format inside it begins with. Empty if its key area is damaged.
std::string format_inside(Bytes start);

struct Unlocked {
  BlockCipher::Key key{};
  bool is_up_to_date = false;  // all copies are intact, and under the first secret
};
// A failure's reason ends a sentence about the medium.
Result<Unlocked> unlock(Bytes start, const std::vector<std::string>& secrets);

class EncryptedDevice final : public LocalDevice {
 public:
  EncryptedDevice(std::unique_ptr<LocalDevice> medium, const BlockCipher::Key& key)
      : medium_(std::move(medium)), key_(key), cipher_(key) {}

  // Durably, one copy after the other.
  Task<Status> store_key(std::string secret, std::string_view format);

  std::string location() const override { return medium_->location(); }
  uint64_t bytes() const override { return medium_->bytes() - kKeyAreaBytes; }
  std::string_view displacement() override { return medium_->displacement(); }
  Task<> locate() override { return medium_->locate(); }
  Result<std::string> rescue(const std::string& path) const override { return medium_->rescue(path); }
  Buffer buffer_for_reading(size_t size) override { return medium_->buffer_for_reading(size); }
  Task<Status> read(uint64_t offset, MutableBytes into) override;
  Task<Status> write(uint64_t offset, Bytes data, bool durable) override;
  Task<Status> sync() override { return medium_->sync(); }

 private:
  std::unique_ptr<LocalDevice> medium_;
  BlockCipher::Key key_;
  BlockCipher cipher_;
};

}  // namespace splaygate
