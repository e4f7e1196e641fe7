#include "gateway/daemon/reload/plan.h"
#include "tests/gateway/config_fixture.h"

namespace splaygate::config {
namespace {

class ConfigOfEtcd : public Config {
 protected:
  static std::string with(const std::string& keys) {
    return "node: a\nchain: {nodes: [{name: a, address: 127.0.0.1}], " + keys + "}\n";
  }
};

TEST_F(ConfigOfEtcd, UrlsGetTheirPortAndThePrefixItsSlash) {
  const etcd::Options etcd =
      load(with("etcd: [http://10.9.0.7:2380, 'HTTPS://[fd00::1]/', http://e.example], etcd_prefix: /x"))
          .chain->etcd.value();
  EXPECT_EQ(etcd.urls, (std::vector<std::string>{"http://10.9.0.7:2380", "https://[fd00::1]:2379",
                                                 "http://e.example:2379"}));
  EXPECT_EQ(etcd.prefix, "/x/");
  EXPECT_FALSE(load(with("")).chain->etcd);
  EXPECT_TRUE(
      contains(load(with("etcd: http://e, etcd_auth: {user: u, secret: s}")).warnings.at(0), "in the clear"));
}

TEST_F(ConfigOfEtcd, MistakesAreNamedWithoutASecret) {
  scratch.text_file("cert", "-----BEGIN CERTIFICATE-----");
  scratch.text_file("locked", "-----BEGIN ENCRYPTED PRIVATE KEY-----");
  for (const auto& [keys, error] : std::map<std::string, std::string>{
           {"etcd: []", "1 to 16 URLs"},
           {"etcd: [10.9.0.7:2379]", "must start with http://"},
           {"etcd: [http://u:sesame@e]", "belong in 'etcd_auth'"},
           {"etcd: [http://e/v3]", "a host and a port, and nothing else"},
           {"etcd: [http://e, http://E:2379]", "listed twice"},
           {"etcd_prefix: x", "no use without 'etcd'"},
           {"etcd: [http://e], etcd_tls: {ca_file: cert}", "must start with https://"},
           {"etcd: [https://e], etcd_tls: {ca_file: missing}", "cannot read"},
           {"etcd: [https://e], etcd_tls: {cert_file: cert}", "'key_file' is missing"},
           {"etcd: [https://e], etcd_tls: {cert_file: cert, key_file: cert}", "has no private key"},
           {"etcd: [https://e], etcd_tls: {cert_file: cert, key_file: locked}", "has a passphrase"}}) {
    EXPECT_TRUE(contains(error_of(with(keys)), error));
    EXPECT_FALSE(contains(error_of(with(keys)), "sesame"));
  }
}

TEST_F(ConfigOfEtcd, AFileThatSaysWhereToListenCanLeaveTheNodesToEtcd) {
  const auto file = [](const std::string& keys) {
    return "node: a\nvolumes: [{name: v, home: far}]\nchain: {" + keys + "}\n";
  };
  const std::string bare = file("etcd: http://e, listen: 127.0.0.1");
  EXPECT_EQ(error_of(bare), "no error");
  EXPECT_EQ(describe(load(describe(load(bare)))), describe(load(bare)));
  EXPECT_TRUE(contains(error_of(file("etcd: http://e")), "without 'nodes' it needs 'listen'"));
  EXPECT_TRUE(contains(error_of(file("etcd: http://e, listen: 0.0.0.0")), "need 'key_file'"));
  EXPECT_TRUE(contains(error_of(file("listen: 127.0.0.1")), "'nodes' is missing"));
  EXPECT_TRUE(contains(error_of(file("etcd: http://e, nodes: {name: a, address: 127.0.0.1}")),
                       "if only etcd lists it"));
  EXPECT_TRUE(contains(error_of(with("via: {name: a, address: 10.0.0.1}")), "need 'key_file'"));

  // A node without etcd keeps its own until the restart.
  const Settings in_force = load(with(""));
  const Result<reload::Plan> plan =
      reload::plan(in_force, load("node: a\nchain: {etcd: http://e, listen: 127.0.0.1}"));
  EXPECT_EQ(plan->needs_restart, (std::vector<std::string>{"chain.etcd", "chain.nodes"}));
  EXPECT_EQ(describe(plan->settings), describe(in_force));
}

TEST_F(ConfigOfEtcd, AReloadSaysThatAChangeNeedsARestart) {
  const Settings in_force = load(with("etcd: [http://e]"));
  const auto needs_restart = [&](const std::string& keys) {
    const Result<reload::Plan> plan = reload::plan(in_force, load(with(keys)));
    EXPECT_EQ(describe(plan->settings), describe(in_force));
    return plan->needs_restart;
  };
  using Keys = std::vector<std::string>;
  EXPECT_EQ(needs_restart("etcd: [http://e:2379]"), Keys());
  EXPECT_EQ(needs_restart(""), Keys{"chain.etcd"});
  EXPECT_EQ(needs_restart("etcd: [http://f], etcd_prefix: p, etcd_auth: {user: u, secret: s}"),
            (Keys{"chain.etcd", "chain.etcd_auth", "chain.etcd_prefix"}));
}

}  // namespace
}  // namespace splaygate::config
