#include "gateway/iscsi/chap.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/rand.h>

#include "base/text.h"
#include "gateway/iscsi/text_keys.h"

namespace splaygate::iscsi {
namespace {

constexpr size_t kMaxChallengeBytes = 1024;

// By IANA's numbers.
const EVP_MD* hash_numbered(std::optional<uint64_t> number) {
  switch (number.value_or(0)) {
    case 5: return EVP_md5();
    case 6: return EVP_sha1();
    case 7: return EVP_sha256();
    case 8: return EVP_sha3_256();
    default: return nullptr;
  }
}

}  // namespace

std::optional<Failure> Chap::advance(const Keys& keys, std::string& answers) {
  if (authenticated()) return Failure{"it sent CHAP keys after the exchange"};
  return hash_ == nullptr ? challenge(keys, answers) : check_response(keys, answers);
}

std::optional<Failure> Chap::challenge(const Keys& keys, std::string& answers) {
  if (keys.size() != 1 || !keys.contains("CHAP_A")) return Failure{"its CHAP keys are out of order"};
  for (const std::string_view offered : split(value_in(keys, "CHAP_A"), ',')) {
    const std::optional<uint64_t> number = parse_numeric_value(offered);
    hash_ = hash_numbered(number);
    if (hash_ == nullptr) continue;

    std::vector<uint8_t> random(static_cast<size_t>(EVP_MD_get_size(hash_)) + 1);
    if (RAND_bytes(random.data(), static_cast<int>(random.size())) != 1)
      return Failure{"the system gives no random numbers"};
    identifier_ = random.front();
    challenge_.assign(random.begin() + 1, random.end());
    add_key(answers, "CHAP_A", std::to_string(*number));
    add_key(answers, "CHAP_I", std::to_string(identifier_));
    add_key(answers, "CHAP_C", "0x" + hex(bytes_of(challenge_)));
    return std::nullopt;
  }
  return Failure{"it offers none of MD5, SHA-1, SHA-256 and SHA3-256 for CHAP"};
}

std::optional<Failure> Chap::check_response(const Keys& keys, std::string& answers) {
  const std::optional<std::string> response = parse_binary_value(value_in(keys, "CHAP_R"));
  if (!response || !keys.contains("CHAP_N")) return Failure{"it did not answer the CHAP challenge"};
  for (const ChapAccount* account : accounts_) {
    const std::string expected = response_to(identifier_, account->secret, challenge_);
    if (expected.empty()) return Failure{"this system's OpenSSL refuses the hash that it chose"};
    if (account->user != value_in(keys, "CHAP_N") || expected.size() != response->size() ||
        CRYPTO_memcmp(expected.data(), response->data(), expected.size()) != 0) {
      continue;
    }
    if (keys.contains("CHAP_I") || keys.contains("CHAP_C")) {
      if (std::optional<Failure> failure = prove_identity(*account, keys, answers)) return failure;
    }
    account_ = account;
    return std::nullopt;
  }
  return Failure{"its CHAP user or secret is wrong"};
}

std::optional<Failure> Chap::prove_identity(const ChapAccount& account, const Keys& keys,
                                            std::string& answers) const {
  const std::optional<uint64_t> identifier = parse_numeric_value(value_in(keys, "CHAP_I"));
  const std::optional<std::string> challenge = parse_binary_value(value_in(keys, "CHAP_C"));
  if (!identifier || *identifier > UINT8_MAX || !challenge || challenge->size() > kMaxChallengeBytes)
    return Failure{"its CHAP challenge is malformed"};
  if (*challenge == challenge_) return Failure{"it sent the target's own CHAP challenge back"};
  if (account.mutual_user.empty()) return Failure{"it asks for mutual CHAP, and there is no mutual_user"};
  add_key(answers, "CHAP_N", account.mutual_user);
  const std::string response =
      response_to(static_cast<uint8_t>(*identifier), account.mutual_secret, *challenge);
  add_key(answers, "CHAP_R", "0x" + hex(bytes_of(response)));
  return std::nullopt;
}

// Empty if the hash is not to be had.
std::string Chap::response_to(uint8_t identifier, const std::string& secret,
                              const std::string& challenge) const {
  const std::string input = static_cast<char>(identifier) + secret + challenge;
  std::array<uint8_t, EVP_MAX_MD_SIZE> digest{};
  unsigned length = 0;
  if (EVP_Digest(input.data(), input.size(), digest.data(), &length, hash_, nullptr) != 1) return {};
  return std::string(text_of(Bytes(digest).first(length)));
}

}  // namespace splaygate::iscsi
