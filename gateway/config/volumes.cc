#include "gateway/config/volumes.h"

#include <fmt/core.h>

#include <filesystem>

#include "base/text.h"
#include "gateway/config/fields.h"

namespace splaygate::config {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxVolumes = 256;
constexpr size_t kMaxCredentialBytes = 255;

std::string read_secret_file(const Value& file) {
  std::string secret = file.check(read_small_file(file.path(), 4 * kKiB));
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  if (secret.starts_with(kByteOrderMark)) secret.erase(0, kByteOrderMark.size());
  secret.erase(secret.find_last_not_of("\r\n") + 1);
  if (secret.empty() || secret.find_first_of(std::string_view("\r\n\0", 3)) != std::string::npos) {
    file.fail(fmt::format("{} must hold the secret on one line, in ASCII or UTF-8", file.path()));
  }
  return secret;
}

origin::Credentials read_credentials(const Value& value) {
  const Section section = value.section({"user", "secret", "secret_file"});
  const Value* secret = section.find("secret");
  const Value* file = section.find("secret_file");
  if ((secret == nullptr) == (file == nullptr)) value.fail("it needs either 'secret' or 'secret_file'");
  origin::Credentials credentials{section.require("user").text(),
                                  secret != nullptr ? secret->text() : read_secret_file(*file)};
  if (std::max(credentials.user.size(), credentials.secret.size()) > kMaxCredentialBytes) {
    value.fail(fmt::format("the user and the secret can have at most {} bytes each", kMaxCredentialBytes));
  }
  return credentials;
}

std::variant<origin::IscsiUrl, FileLocation> read_origin(const Section& section) {
  const Value& value = section.require("origin");
  const Value* chap = section.find("origin_chap");
  const Value* sector_size = section.find("sector_size");
  if (value.is_list()) value.fail("this version of splaygate cannot concatenate origins");
  if (looks_like_url(value.text())) {
    origin::IscsiUrl url = value.check(origin::IscsiUrl::parse(value.text()));
    if (sector_size != nullptr) sector_size->fail("an iSCSI origin has its own sector size");
    if (chap != nullptr && !url.chap.user.empty()) chap->fail("the origin's URL has credentials already");
    if (chap != nullptr) url.chap = read_credentials(*chap);
    return url;
  }
  if (chap != nullptr) chap->fail("the origin is a file, which takes no login");
  FileLocation file{value.path()};
  constexpr std::array<std::string_view, 2> kSizes{"512", "4096"};
  if (sector_size != nullptr) file.sector_bytes = sector_size->choice(kSizes) == 0 ? 512 : 4096;
  return file;
}

std::string place_of(const VolumeSettings& volume) {
  if (const auto* url = std::get_if<origin::IscsiUrl>(&volume.origin)) return lower_case(url->text());
  return std::filesystem::path(std::get<FileLocation>(volume.origin).path).lexically_normal();
}

VolumeSettings read_volume(const Value& value, const std::vector<VolumeSettings>& earlier) {
  const Section section = value.section({"name", "origin", "origin_chap", "origin_timeout", "sector_size",
                                         "mode", "read_only", "prefetch", "consistency"},
                                        {"destage", "ttl", "home", "owner"});
  const Value& name = section.require("name");
  VolumeSettings volume{name.check(parse_name(name.text())), read_origin(section)};
  if (const Value* timeout = section.find("origin_timeout"))
    volume.origin_timeout = timeout->duration(1s, 24h);
  if (const Value* mode = section.find("mode")) {
    volume.mode = static_cast<volume::WriteMode>(mode->choice(volume::kWriteModeNames, {"write-back"}));
  }
  if (const Value* read_only = section.find("read_only")) volume.read_only = read_only->boolean();
  constexpr std::array<std::string_view, 1> kOff{"off"};
  if (const Value* prefetch = section.find("prefetch")) prefetch->choice(kOff, {"auto", "sequential", "dls"});
  constexpr std::array<std::string_view, 1> kStrict{"strict"};
  if (const Value* consistency = section.find("consistency")) consistency->choice(kStrict, {"ttl", "poll"});

  for (const VolumeSettings& other : earlier) {
    if (other.name == volume.name) name.fail("another volume has this name");
    if (place_of(other) == place_of(volume) && !(other.read_only && volume.read_only)) {
      section.require("origin").fail(fmt::format(
          "volume {} has the same origin, and each would miss the other's writes; give one volume two LUNs",
          other.name));
    }
  }
  return volume;
}

}  // namespace

std::vector<VolumeSettings> read_volumes(const Value& value) {
  const std::vector<Value> items = value.list();
  if (items.size() > kMaxVolumes) value.fail(fmt::format("there can be at most {}", kMaxVolumes));
  std::vector<VolumeSettings> volumes;
  volumes.reserve(items.size());
  for (const Value& item : items) volumes.push_back(read_volume(item, volumes));
  return volumes;
}

}  // namespace splaygate::config
