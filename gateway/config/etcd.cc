#include "gateway/config/etcd.h"

#include <fmt/core.h>

#include "base/text.h"
#include "gateway/config/credentials.h"
#include "gateway/config/fields.h"
#include "gateway/config/key.h"
#include "gateway/config/text_file.h"

namespace splaygate::config {
namespace {

constexpr uint16_t kEtcdPort = 2379;
constexpr size_t kMaxEtcdUrls = 16;
constexpr size_t kMaxEtcdPrefixBytes = 255;
constexpr uint64_t kMaxPemBytes = kMiB;

struct EtcdUrl {
  std::string text() const { return (tls ? "https://" : "http://") + endpoint.text(); }

  bool tls = false;
  io::Endpoint endpoint;
};

// It is quoted only once it is known to hold no password.
EtcdUrl read_etcd_url(const Value& value) {
  const std::string text = lower_case(value.text());
  if (text.find('@') != std::string::npos) value.fail("a user and a password belong in 'etcd_auth'");
  const bool tls = text.starts_with("https://");
  if (!tls && !text.starts_with("http://"))
    value.fail("it must start with http:// or https://, as in http://10.9.0.7:2379");
  std::string host = text.substr(text.find("//") + 2);
  if (host.ends_with('/')) host.pop_back();
  if (host.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_:[]") != std::string::npos)
    value.fail("it takes a host and a port, and nothing else, as in http://10.9.0.7:2379");
  return {tls, value.check(io::parse_endpoint(host, kEtcdPort, value.warner()))};
}

std::string read_pem_path(const Value& value, std::string_view label) {
  std::string path = value.path();
  const std::string text = value.check(read_text_file(path, kMaxPemBytes, Duration::zero()));
  if (text.find(fmt::format("{}-----", label)) == std::string::npos)
    value.fail(fmt::format("{} has no {} in PEM form", path, lower_case(label)));
  const bool encrypted =
      text.find("BEGIN ENCRYPTED") != std::string::npos || text.find(",ENCRYPTED") != std::string::npos;
  if (encrypted) value.fail(fmt::format("{} has a passphrase; remove that with 'openssl pkey'", path));
  return path;
}

etcd::TlsFiles read_etcd_tls(const Value& value) {
  const Section section = value.section({"ca_file", "cert_file", "key_file"});
  etcd::TlsFiles files;
  if (const Value* ca = section.find("ca_file")) files.ca = read_pem_path(*ca, "CERTIFICATE");
  if (section.find("cert_file") != nullptr || section.find("key_file") != nullptr) {
    files.certificate = read_pem_path(section.require("cert_file"), "CERTIFICATE");
    files.key = read_pem_path(section.require("key_file"), "PRIVATE KEY");
  }
  return files;
}

std::string read_etcd_prefix(const Value& value) {
  const std::string prefix = value.text();
  if (prefix.empty() || prefix.size() > kMaxEtcdPrefixBytes || printable(prefix) != prefix)
    value.fail(fmt::format("it takes 1 to {} characters of ASCII, as in /splaygate/", kMaxEtcdPrefixBytes));
  return prefix.ends_with('/') ? prefix : prefix + '/';
}

}  // namespace

std::optional<etcd::Options> read_etcd(const Section& chain) {
  const Value* urls = chain.find("etcd");
  if (urls == nullptr) {
    for (const char* key : {"etcd_tls", "etcd_auth", "etcd_prefix"}) {
      if (const Value* value = chain.find(key)) value->fail("it has no use without 'etcd'");
    }
    return std::nullopt;
  }
  etcd::Options options;
  const Value* tls = chain.find("etcd_tls");
  if (tls != nullptr) options.tls = read_etcd_tls(*tls);
  if (const Value* prefix = chain.find("etcd_prefix")) options.prefix = read_etcd_prefix(*prefix);
  if (const Value* auth = chain.find("etcd_auth")) {
    const origin::Credentials login = read_login(*auth);
    if (login.user.empty() || !is_utf8(login.user) || !is_utf8(login.secret))
      auth->fail("etcd needs a user and a secret in UTF-8");
    options.login = {login.user, login.secret};
  }
  const std::vector<Value> items = urls->list();
  if (items.empty() || items.size() > kMaxEtcdUrls)
    urls->fail(fmt::format("it takes 1 to {} URLs, as in [http://10.9.0.7:2379]", kMaxEtcdUrls));
  for (const Value& item : items) {
    const EtcdUrl url = read_etcd_url(item);
    if (std::ranges::count(options.urls, url.text()) > 0) item.fail("the URL is listed twice");
    if (tls != nullptr && !url.tls) item.fail("with 'etcd_tls', it must start with https://");
    const std::optional<io::Address> address = io::Address::numeric(url.endpoint);
    if (!url.tls && !options.login.user.empty() && !(address && address->is_loopback()))
      item.warner()("the secret of 'etcd_auth' crosses the network in the clear; use https://");
    options.urls.push_back(url.text());
  }
  return options;
}

std::string show_etcd(const etcd::Options& etcd) {
  std::string out = list_in_quotes(etcd.urls) + "\n  etcd_prefix: " + in_quotes(etcd.prefix);
  if (etcd.tls != etcd::TlsFiles()) out += "\n  etcd_tls:";
  if (!etcd.tls.ca.empty()) out += "\n    ca_file: " + path_in_quotes(etcd.tls.ca);
  if (!etcd.tls.key.empty())
    out += fmt::format("\n    cert_file: {}\n    key_file: {}", path_in_quotes(etcd.tls.certificate),
                       path_in_quotes(etcd.tls.key));
  if (!etcd.login.user.empty())
    out += fmt::format("\n  etcd_auth: {{user: {}, secret: HIDDEN}}", in_quotes(etcd.login.user));
  return out;
}

}  // namespace splaygate::config
