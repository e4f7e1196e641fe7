#include "gateway/peer/tls_context.h"

#include <openssl/err.h>
#include <openssl/sha.h>
#include <openssl/ssl.h>

#include <algorithm>
#include <stdexcept>

#include "base/text.h"

namespace splaygate::peer {

TlsContext::TlsContext(const Credentials& credentials, uint64_t records_per_key)
    : records_per_key_(records_per_key), context_(SSL_CTX_new(TLS_method()), SSL_CTX_free) {
  if (!context_ || SSL_CTX_set_min_proto_version(context_.get(), TLS1_3_VERSION) != 1 ||
      SSL_CTX_set_ciphersuites(context_.get(), "TLS_AES_128_GCM_SHA256") != 1)
    throw std::runtime_error("this system's OpenSSL does not offer TLS 1.3 with AES-128-GCM");
  // Nothing is resumed, and an earlier release takes a ticket for garbage.
  SSL_CTX_set_num_tickets(context_.get(), 0);
  keys_.reserve(credentials.keys.size());
  for (const SharedKey& shared : credentials.keys) {
    Key& key = keys_.emplace_back();
    SHA256(bytes_of(shared.secret).data(), shared.secret.size(), key.bytes.data());
    std::array<uint8_t, SHA256_DIGEST_LENGTH> again{};
    SHA256(key.bytes.data(), key.bytes.size(), again.data());
    key.fingerprint = hex(again);
    key.file = shared.file;
  }
  if (credentials.identity) use(*credentials.identity);
}

TlsContext::~TlsContext() {
  for (Key& key : keys_) OPENSSL_cleanse(key.bytes.data(), key.bytes.size());
}

void TlsContext::use(const Identity& identity) {
  const Result<std::vector<Certificate>> authorities = Certificate::all_in(identity.authorities);
  const Result<std::vector<Certificate>> chain = Certificate::all_in(identity.certificate);
  const Result<PrivateKey> key = parse_private_key(identity.key);
  SSL_CTX* context = context_.get();
  bool good = authorities && chain && key && SSL_CTX_use_certificate(context, chain->front().get()) == 1 &&
              SSL_CTX_use_PrivateKey(context, key->get()) == 1;
  for (size_t i = 1; good && i < chain->size(); ++i)
    good = SSL_CTX_add1_chain_cert(context, (*chain)[i].get()) == 1;
  if (!good) {
    const char* reason = ERR_reason_error_string(ERR_get_error());
    ERR_clear_error();
    throw std::runtime_error(std::string("chain.tls: OpenSSL does not take the certificate: ") +
                             (reason != nullptr ? reason : "it is malformed"));
  }
  for (const Certificate& authority : *authorities) {
    X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get());
    authorities_.push_back(authority.fingerprint());
  }
  // ca_file may hold a company's issuing authority without its root.
  X509_STORE_set_flags(SSL_CTX_get_cert_store(context), X509_V_FLAG_PARTIAL_CHAIN);
  own_fingerprint_ = chain->front().fingerprint();
}

bool TlsContext::upholds(const Security& security) const {
  if (security.kind == Security::Kind::kCertificate)
    return security.fingerprint == own_fingerprint_ &&
           std::ranges::count(authorities_, security.authority) > 0;
  return std::ranges::count(keys_, security.fingerprint, &Key::fingerprint) > 0;
}

}  // namespace splaygate::peer
