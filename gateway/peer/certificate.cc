#include "gateway/peer/certificate.h"

#include <fmt/chrono.h>
#include <fmt/format.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include <algorithm>

#include "base/text.h"

namespace splaygate::peer {
namespace {

template <class T>
using Owned = std::unique_ptr<T, void (*)(T*)>;

// For a node whose clock is behind.
constexpr std::chrono::days kBackdated{2};
constexpr int kSerialBits = 127;

Owned<BIO> reader_of(const std::string& text) {
  return {BIO_new_mem_buf(text.data(), static_cast<int>(text.size())), BIO_free_all};
}

template <class Write>
std::string written_by(Write write) {
  const Owned<BIO> bio(BIO_new(BIO_s_mem()), BIO_free_all);
  if (!bio || write(bio.get()) != 1) return {};
  std::string text(BIO_ctrl_pending(bio.get()), '\0');
  BIO_read(bio.get(), text.data(), static_cast<int>(text.size()));
  return text;
}

int no_passphrase(char* /*into*/, int /*room*/, int /*writing*/, void* /*user*/) { return -1; }

std::string text_in(const ASN1_STRING* string) {
  unsigned char* raw = nullptr;
  const int length = ASN1_STRING_to_UTF8(&raw, string);
  std::string text(text_of(Bytes(raw, static_cast<size_t>(std::max(length, 0)))));
  OPENSSL_free(raw);
  return text;
}

// Yields why not, or nothing.
std::string verify(const std::vector<Certificate>& chain, const std::vector<Certificate>& authorities,
                   int purpose, std::optional<CalendarTime>& authority_expiry) {
  const Owned<X509_STORE> store(X509_STORE_new(), X509_STORE_free);
  const Owned<STACK_OF(X509)> others(sk_X509_new_null(), [](STACK_OF(X509) * stack) { sk_X509_free(stack); });
  const Owned<X509_STORE_CTX> check(X509_STORE_CTX_new(), X509_STORE_CTX_free);
  for (const Certificate& authority : authorities) X509_STORE_add_cert(store.get(), authority.get());
  for (const Certificate& certificate : chain) sk_X509_push(others.get(), certificate.get());
  if (X509_STORE_CTX_init(check.get(), store.get(), chain.front().get(), others.get()) != 1)
    return "out of memory";
  X509_STORE_CTX_set_flags(check.get(), X509_V_FLAG_PARTIAL_CHAIN);
  X509_STORE_CTX_set_purpose(check.get(), purpose);
  const bool is_good = X509_verify_cert(check.get()) == 1;
  const STACK_OF(X509)* path = X509_STORE_CTX_get0_chain(check.get());
  for (int i = 1; i < sk_X509_num(path); ++i) {
    const CalendarTime expiry = Certificate(sk_X509_value(path, i)).expiry();
    authority_expiry = std::min(authority_expiry.value_or(expiry), expiry);
  }
  ERR_clear_error();
  return is_good ? "" : X509_verify_cert_error_string(X509_STORE_CTX_get_error(check.get()));
}

struct Signer {
  X509* certificate;
  EVP_PKEY* key;
};

// Without a signer, it signs itself.
Result<KeyPair> issue(const std::string& name, CalendarTime expiry, std::optional<Signer> signer,
                      const std::vector<std::pair<int, const char*>>& extensions) {
  const Owned<EVP_PKEY> key(EVP_EC_gen("P-256"), EVP_PKEY_free);
  const Owned<X509> certificate(X509_new(), X509_free);
  const Owned<BIGNUM> serial(BN_new(), BN_free);
  X509* made = certificate.get();
  if (!signer) signer = {made, key.get()};
  const auto set_time = [](ASN1_TIME* field, CalendarTime time) {
    return ASN1_TIME_set(field, time.time_since_epoch().count()) != nullptr;
  };
  bool good = key && certificate && serial && X509_set_version(made, X509_VERSION_3) == 1 &&
              BN_rand(serial.get(), kSerialBits, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) == 1 &&
              BN_to_ASN1_INTEGER(serial.get(), X509_get_serialNumber(made)) != nullptr &&
              set_time(X509_getm_notBefore(made), calendar_now() - kBackdated) &&
              set_time(X509_getm_notAfter(made), expiry) &&
              X509_NAME_add_entry_by_NID(X509_get_subject_name(made), NID_commonName, MBSTRING_UTF8,
                                         bytes_of(name).data(), static_cast<int>(name.size()), -1, 0) == 1 &&
              X509_set_issuer_name(made, X509_get_subject_name(signer->certificate)) == 1 &&
              X509_set_pubkey(made, key.get()) == 1;
  X509V3_CTX context{};
  X509V3_set_ctx(&context, signer->certificate, made, nullptr, nullptr, 0);
  for (const auto& [id, value] : extensions) {
    const Owned<X509_EXTENSION> extension(good ? X509V3_EXT_conf_nid(nullptr, &context, id, value) : nullptr,
                                          X509_EXTENSION_free);
    good = extension && X509_add_ext(made, extension.get(), -1) == 1;
  }
  // A key that has no choice of digest, as Ed25519, takes none.
  if (!good ||
      (X509_sign(made, signer->key, EVP_sha256()) <= 0 && X509_sign(made, signer->key, nullptr) <= 0)) {
    const char* reason = ERR_reason_error_string(ERR_get_error());
    ERR_clear_error();
    return Failure{fmt::format("OpenSSL cannot make the certificate: {}",
                               reason != nullptr ? reason : "no reason given")};
  }
  return KeyPair{written_by([&](BIO* bio) { return PEM_write_bio_X509(bio, made); }),
                 written_by([&](BIO* bio) {
                   return PEM_write_bio_PrivateKey(bio, key.get(), nullptr, nullptr, 0, nullptr, nullptr);
                 })};
}

}  // namespace

Certificate::Certificate(X509* certificate) : certificate_(certificate, X509_free) {
  X509_up_ref(certificate);
}

Result<std::vector<Certificate>> Certificate::all_in(const std::string& pem) {
  const Owned<BIO> reader = reader_of(pem);
  std::vector<Certificate> all;
  ERR_clear_error();
  while (const Owned<X509> next{PEM_read_bio_X509(reader.get(), nullptr, no_passphrase, nullptr), X509_free})
    all.emplace_back(next.get());
  const bool is_at_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
  ERR_clear_error();
  if (!is_at_end) return Failure{"a certificate in it is damaged"};
  if (all.empty()) return Failure{"it holds no certificate in PEM form"};
  return all;
}

std::vector<std::string> Certificate::names() const {
  std::vector<std::string> names;
  const X509_NAME* subject = X509_get_subject_name(get());
  for (int at = -1; (at = X509_NAME_get_index_by_NID(subject, NID_commonName, at)) >= 0;)
    names.push_back(text_in(X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, at))));
  const Owned<GENERAL_NAMES> others(
      static_cast<GENERAL_NAMES*>(X509_get_ext_d2i(get(), NID_subject_alt_name, nullptr, nullptr)),
      GENERAL_NAMES_free);
  for (int i = 0; i < sk_GENERAL_NAME_num(others.get()); ++i) {
    int type = 0;
    const void* value = GENERAL_NAME_get0_value(sk_GENERAL_NAME_value(others.get(), i), &type);
    if (type != GEN_DNS) continue;
    std::string name = text_in(static_cast<const ASN1_STRING*>(value));
    if (std::ranges::count(names, name) == 0) names.push_back(std::move(name));
  }
  return names;
}

bool Certificate::is_for(const std::string& node) const { return std::ranges::count(names(), node) > 0; }

CalendarTime Certificate::expiry() const {
  tm fields{};
  if (ASN1_TIME_to_tm(X509_get0_notAfter(get()), &fields) != 1) return {};
  return CalendarTime(std::chrono::seconds(timegm(&fields)));
}

std::string Certificate::fingerprint() const {
  std::array<uint8_t, EVP_MAX_MD_SIZE> digest{};
  unsigned length = 0;
  X509_digest(get(), EVP_sha256(), digest.data(), &length);
  return hex(Bytes(digest).first(length));
}

Result<PrivateKey> parse_private_key(const std::string& pem) {
  PrivateKey key(PEM_read_bio_PrivateKey(reader_of(pem).get(), nullptr, no_passphrase, nullptr),
                 EVP_PKEY_free);
  ERR_clear_error();
  if (key) return key;
  if (pem.find("ENCRYPTED") != std::string::npos)
    return Failure{"its key has a passphrase; take that off with 'openssl pkey'"};
  return Failure{"it holds no private key in PEM form"};
}

Result<IdentityFacts> examine(const Identity& identity, const std::string& node) {
  const Result<std::vector<Certificate>> authorities = Certificate::all_in(identity.authorities);
  if (!authorities) return Failure{"ca_file: " + authorities.reason()};
  const Result<std::vector<Certificate>> chain = Certificate::all_in(identity.certificate);
  if (!chain) return Failure{"cert_file: " + chain.reason()};
  const Result<PrivateKey> key = parse_private_key(identity.key);
  if (!key) return Failure{"key_file: " + key.reason()};
  const Certificate& own = chain->front();
  const bool belong_together = X509_check_private_key(own.get(), key->get()) == 1;
  ERR_clear_error();
  if (!belong_together) return Failure{"key_file: it is not the key of the certificate in cert_file"};

  IdentityFacts facts{own.fingerprint(), own.expiry(), {}, {}};
  std::string fault = verify(*chain, *authorities, X509_PURPOSE_SSL_SERVER, facts.authority_expiry);
  if (fault.empty()) fault = verify(*chain, *authorities, X509_PURPOSE_SSL_CLIENT, facts.authority_expiry);
  if (!own.is_for(node)) {
    facts.fault = fmt::format("the certificate is for '{}', and this node is '{}'",
                              printable(fmt::to_string(fmt::join(own.names(), ", "))), node);
  } else if (own.expiry() < calendar_now()) {
    facts.fault = "the certificate expired at " + format_calendar_time(own.expiry());
  } else if (!fault.empty()) {
    facts.fault =
        fmt::format("ca_file does not vouch for the certificate, as a TLS server and client: {}", fault);
  }
  return facts;
}

// Its name differs from that of any other, so that two can share a ca_file.
Result<KeyPair> make_authority(std::chrono::days validity) {
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  return issue(fmt::format("splaygate authority {:x}", now.count()), calendar_now() + validity, std::nullopt,
               {{NID_basic_constraints, "critical,CA:TRUE,pathlen:0"},
                {NID_key_usage, "critical,keyCertSign,cRLSign"},
                {NID_subject_key_identifier, "hash"}});
}

Result<KeyPair> make_certificate(const std::string& node, const KeyPair& authority,
                                 std::chrono::days validity) {
  const Result<std::vector<Certificate>> issuers = Certificate::all_in(authority.certificate);
  if (!issuers) return Failure{"ca.pem: " + issuers.reason()};
  const Result<PrivateKey> key = parse_private_key(authority.key);
  if (!key) return Failure{"ca.key: " + key.reason()};
  const auto issuer = std::ranges::find_if(
      *issuers, [&](const Certificate& each) { return X509_check_private_key(each.get(), key->get()) == 1; });
  ERR_clear_error();
  if (issuer == issuers->end()) return Failure{"ca.key is not the key of the certificate in ca.pem"};
  if (issuer->expiry() < calendar_now())
    return Failure{"the authority expired at " + format_calendar_time(issuer->expiry())};
  return issue(node, std::min(calendar_now() + validity, issuer->expiry()), Signer{issuer->get(), key->get()},
               {{NID_basic_constraints, "critical,CA:FALSE"},
                {NID_key_usage, "critical,digitalSignature"},
                {NID_ext_key_usage, "serverAuth,clientAuth"},
                {NID_subject_key_identifier, "hash"},
                {NID_authority_key_identifier, "keyid,issuer"}});
}

CalendarTime calendar_now() {
  return std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
}

std::string format_calendar_time(CalendarTime time) {
  return fmt::format("{:%FT%TZ}", fmt::gmtime(static_cast<time_t>(time.time_since_epoch().count())));
}

}  // namespace splaygate::peer
