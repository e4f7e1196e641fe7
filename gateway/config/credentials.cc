#include "gateway/config/credentials.h"

#include <fmt/core.h>

namespace splaygate::config {
namespace {

constexpr size_t kMaxCredentialBytes = 255;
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

iscsi::ChapAccount read_target_chap(const Value& value, const Settings& settings) {
  const Chap chap = read_chap(value);
  iscsi::ChapAccount account{chap.initiator.user, chap.initiator.secret, chap.target.user,
                             chap.target.secret};
  const auto check_against = [&](const std::optional<iscsi::ChapAccount>& other) {
    if (other && (other->secret == account.mutual_secret || other->mutual_secret == account.secret))
      value.fail(kSecretsMustDiffer);
  };
  check_against(settings.discovery_chap);
  for (const TargetSettings& target : settings.targets) check_against(target.chap);
  return account;
}

}  // namespace splaygate::config
