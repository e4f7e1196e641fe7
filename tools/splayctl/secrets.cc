#include "tools/splayctl/secrets.h"

#include <fcntl.h>
#include <sys/random.h>
#include <sys/stat.h>

#include <filesystem>

#include "base/extent.h"
#include "gateway/config/text_file.h"
#include "gateway/io/files.h"
#include "gateway/peer/certificate.h"
#include "tools/splayctl/cells.h"

namespace splaygate::ctl {
namespace {

namespace fs = std::filesystem;
using Kind = Parameter::Kind;

constexpr uint64_t kAuthorityDays = 7305;
constexpr uint64_t kCertificateDays = 1096;
constexpr uint64_t kMaxDays = 36525;
constexpr mode_t kPrivateMode = S_IRUSR | S_IWUSR;
constexpr mode_t kPublicMode = kPrivateMode | S_IRGRP | S_IROTH;

template <class T>
T or_throw(Result<T> result) {
  if (!result) throw std::runtime_error(result.reason());
  return std::move(*result);
}

void write_new_file(const std::string& path, const std::string& text, mode_t mode) {
  const io::Fd file(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode));
  if (!file || write(file.get(), text.data(), text.size()) != std::ssize(text) || fsync(file.get()) != 0)
    throw std::runtime_error(fmt::format("cannot write {}: {}", path, io::error_text(errno)));
  io::sync_folder_of(path);
}

// One that is there keeps its owner and mode, so that the daemon can still read it.
void replace_file(const std::string& path, const std::string& text, mode_t mode) {
  const std::string fresh = path + ".new";
  fs::remove(fresh);
  write_new_file(fresh, text, mode);
  struct stat old {};
  const bool is_alike = stat(path.c_str(), &old) != 0 || (chown(fresh.c_str(), old.st_uid, old.st_gid) == 0 &&
                                                          chmod(fresh.c_str(), old.st_mode) == 0);
  if (!is_alike || rename(fresh.c_str(), path.c_str()) != 0)
    throw std::runtime_error(fmt::format("cannot replace {}: {}", path, io::error_text(errno)));
  io::sync_folder_of(path);
}

void make_folder(const fs::path& folder) {
  std::error_code error;
  fs::create_directories(folder, error);
  if (error) throw std::runtime_error(fmt::format("cannot make {}: {}", folder.string(), error.message()));
}

std::chrono::days validity_in(const Call& call, uint64_t usual) {
  const uint64_t days = call.count("--days").value_or(usual);
  if (days > kMaxDays) throw std::runtime_error(fmt::format("--days can be {} at most", kMaxDays));
  return std::chrono::days(days);
}

Json describe(const std::string& pem, const fs::path& file, const fs::path& key_file) {
  const peer::Certificate certificate = or_throw(peer::Certificate::all_in(pem)).front();
  return {{"cert_file", file.string()},
          {"key_file", key_file.string()},
          {"fingerprint", certificate.fingerprint()},
          {"expires", peer::format_calendar_time(certificate.expiry())}};
}

Json make_key(const std::string& path) {
  std::array<uint8_t, 32> random{};
  if (getentropy(random.data(), random.size()) != 0)
    throw std::runtime_error("the system gives no random numbers");
  if (path.empty()) return {{"key", hex(random)}};
  write_new_file(path, hex(random) + '\n', kPrivateMode);
  return {{"key_file", path}};
}

std::string render_key(const Json& result) {
  if (result.contains("key")) return cell(result.at("key")) + '\n';
  return fmt::format("wrote {}; for chain.key_file, copy it to every node\n", cell(result.at("key_file")));
}

Json make_ca(const Call& call) {
  const fs::path folder = call.text("FOLDER");
  for (const char* name : {"ca.pem", "ca.key"}) {
    if (fs::exists(folder / name))
      throw std::runtime_error(fmt::format("{} exists, and nodes may depend on it; choose another folder",
                                           (folder / name).string()));
  }
  const peer::KeyPair authority = or_throw(peer::make_authority(validity_in(call, kAuthorityDays)));
  make_folder(folder);
  write_new_file(folder / "ca.key", authority.key, kPrivateMode);
  write_new_file(folder / "ca.pem", authority.certificate, kPublicMode);
  return describe(authority.certificate, folder / "ca.pem", folder / "ca.key");
}

std::string render_ca(const Json& result) {
  return fmt::format(
      "wrote {}, valid until {}\nwrote {}, which can make any node's certificate: keep it off the nodes\n",
      cell(result.at("cert_file")), date_cell(result.at("expires")), cell(result.at("key_file")));
}

// It leaves a ca.pem that is there, which may have a second authority in it.
Json enroll(const Call& call) {
  const std::string node = or_throw(parse_name(call.text("NODE")));
  const fs::path from = call.text("--ca");
  const fs::path to = call.has("--to") ? call.text("--to") : ".";
  if (node == "ca") throw std::runtime_error("a node named 'ca' would have the authority's file names");
  const peer::KeyPair authority{or_throw(config::read_text_file(from / "ca.pem", kMiB, {})),
                                or_throw(config::read_text_file(from / "ca.key", kMiB, {}))};
  const peer::KeyPair made =
      or_throw(peer::make_certificate(node, authority, validity_in(call, kCertificateDays)));
  make_folder(to);
  replace_file(to / (node + ".key"), made.key, kPrivateMode);
  replace_file(to / (node + ".pem"), made.certificate, kPublicMode);
  if (!fs::exists(to / "ca.pem")) write_new_file(to / "ca.pem", authority.certificate, kPublicMode);
  Json result = {{"node", node}, {"ca_file", (to / "ca.pem").string()}};
  result.update(describe(made.certificate, to / (node + ".pem"), to / (node + ".key")));
  return result;
}

std::string render_enrolled(const Json& result) {
  return fmt::format("wrote {} and {}, valid until {}; with {}, they are chain.tls of node {}\n",
                     cell(result.at("cert_file")), cell(result.at("key_file")),
                     date_cell(result.at("expires")), cell(result.at("ca_file")), cell(result.at("node")));
}

}  // namespace

std::vector<Verb> secret_verbs() {
  return {{"chain keygen",
           "Make a key for chain.key_file or cache.encryption_key_file; needs no daemon",
           "chain keygen /etc/splaygate/chain.key",
           {{"FILE", Kind::kPath, "A new file for it; without one, it is printed"}},
           [](const Call& call) { return call.show(make_key(call.text("FILE")), render_key); }},
          {"chain ca",
           "Make a certificate authority for the chain: ca.pem and ca.key; needs no daemon",
           "chain ca authority",
           {{"FOLDER", Kind::kPath, "Where they go", true},
            {"--days", Kind::kCount, "How long it is valid (20 years)"}},
           [](const Call& call) { return call.show(make_ca(call), render_ca); }},
          {"chain enroll",
           "Make or renew a node's certificate: NODE.pem and NODE.key; needs no daemon",
           "chain enroll branch --ca authority --to branch",
           {{"NODE", Kind::kText, "Its name in chain.nodes", true},
            {"--ca", Kind::kPath, "The folder that 'splayctl chain ca' has made", true},
            {"--to", Kind::kPath, "The folder for the two, and for a copy of ca.pem (the current one)"},
            {"--days", Kind::kCount, "How long it is valid (3 years)"}},
           [](const Call& call) { return call.show(enroll(call), render_enrolled); }}};
}

}  // namespace splaygate::ctl
