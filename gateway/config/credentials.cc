#include "gateway/config/credentials.h"

#include <fmt/core.h>

namespace splaygate::config {
namespace {

constexpr size_t kMaxCredentialBytes = 255;
constexpr size_t kMaxAccounts = 256;
constexpr size_t kMaxKeys = 4;
// Otherwise one side would compute the answers to its own challenges (RFC 7143, 9.2.1).
constexpr const char* kSecretsMustDiffer =
    "a mutual secret must differ from every secret that an initiator logs in with";

// The keys user, secret and secret_file, each after `prefix`.
origin::Credentials read_credentials(const Section& section, const std::string& prefix) {
  const Value* secret = section.find(prefix + "secret");
  const Value* file = section.find(prefix + "secret_file");
  if ((secret == nullptr) == (file == nullptr))
    section.whole().fail(fmt::format("it needs either '{0}secret' or '{0}secret_file'", prefix));
  origin::Credentials credentials{section.require(prefix + "user").text(),
                                  secret != nullptr ? secret->text() : file->secret_in_file()};
  if (std::max(credentials.user.size(), credentials.secret.size()) > kMaxCredentialBytes)
    section.whole().fail(
        fmt::format("the user and the secret can have at most {} bytes each", kMaxCredentialBytes));
  return credentials;
}

}  // namespace

origin::Credentials read_login(const Value& value) {
  return read_credentials(value.section_with_secrets({"user", "secret", "secret_file"}), "");
}

Chap read_chap(const Value& value) {
  const Section section = value.section_with_secrets(
      {"user", "secret", "secret_file", "mutual_user", "mutual_secret", "mutual_secret_file"});
  Chap chap{read_credentials(section, ""), {}};
  for (const char* key : {"mutual_user", "mutual_secret", "mutual_secret_file"}) {
    if (section.find(key) != nullptr && chap.target.user.empty())
      chap.target = read_credentials(section, "mutual_");
  }
  if (chap.target.secret == chap.initiator.secret) value.fail(kSecretsMustDiffer);
  return chap;
}

iscsi::ChapAccounts read_target_chap(const Value& value, const Settings& settings) {
  const std::vector<Value> items = value.list();
  if (items.empty() || items.size() > kMaxAccounts)
    value.fail(fmt::format("it needs from 1 to {} accounts", kMaxAccounts));
  iscsi::ChapAccounts accounts;
  for (const Value& item : items) {
    const Chap chap = read_chap(item);
    const auto check_against = [&](const iscsi::ChapAccounts& others) {
      for (const iscsi::ChapAccount& other : others) {
        if (other.secret == chap.target.secret || other.mutual_secret == chap.initiator.secret)
          item.fail(kSecretsMustDiffer);
      }
    };
    check_against(accounts);
    check_against(settings.discovery_chap);
    for (const TargetSettings& target : settings.targets) check_against(target.chap);
    accounts.push_back({chap.initiator.user, chap.initiator.secret, chap.target.user, chap.target.secret});
  }
  return accounts;
}

std::vector<Value> key_files_in(const Value& value) {
  std::vector<Value> items = value.list();
  if (items.empty() || items.size() > kMaxKeys)
    value.fail(fmt::format("it needs from 1 to {} files", kMaxKeys));
  return items;
}

Encryption read_encryption(const Value& value) {
  Encryption encryption;
  for (const Value& item : key_files_in(value)) {
    encryption.files.push_back(item.path());
    Result<std::string> key = item.bytes_in_file(4 * kKiB);
    if (key) key = encryption_key_in(*key);
    if (key) encryption.secrets.push_back(*key);
    if (!key && encryption.fault.empty()) encryption.fault = item.complaint(key.reason());
  }
  if (!encryption.fault.empty()) encryption.secrets.clear();
  return encryption;
}

// A key that is text stays the same key when an editor saves it again.
Result<std::string> encryption_key_in(std::string_view bytes) {
  constexpr std::string_view kMark = "\xef\xbb\xbf";
  constexpr std::string_view kSpaces = " \t\r\n";
  if (bytes.starts_with(kMark)) bytes.remove_prefix(kMark.size());
  bytes.remove_prefix(std::min(bytes.find_first_not_of(kSpaces), bytes.size()));
  bytes = bytes.substr(0, bytes.find_last_not_of(kSpaces) + 1);
  if (bytes.size() < kMinKeyBytes)
    return Failure{"the key is too short; make one with 'splayctl chain keygen FILE'"};
  return std::string(bytes);
}

}  // namespace splaygate::config
