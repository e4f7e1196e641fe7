#include <fmt/core.h>

#include "tests/gateway/config_fixture.h"

namespace splaygate::config {
namespace {

using namespace std::chrono_literals;

TEST_F(Config, ReadsEveryKeyAsPeopleTypeIt) {
  scratch.text_file("dc.secret", "open sesame 123\r\n");
  const Settings settings = load(
      "\xef\xbb\xbfnode: branch\r\n"
      "listen: ['[::1]:3300', 127.0.0.2]\r\n"
      "cache: {memory: 1.5 mb, policy: LRU}\r\n"
      "volumes:\r\n"
      "  - name: a\r\n"
      "    origin: iscsi://DC.example.com/iqn.2026-12.com.example:dc/300\r\n"
      "    origin_chap: {user: me, secret_file: dc.secret}\r\n"
      "    origin_timeout: 2m\r\n"
      "    mode: Write-Around\r\n"
      "  - {name: b, origin: b.img, sector_size: 4096, read_only: Yes}\r\n"
      "targets: [{iqn: 'IQN.2026-12.com.example:T', luns: {0: a, 7: b}, allow: [10.1.0.0/23, "
      "'iqn.2026-12.test:WS']}]\r\n");
  EXPECT_EQ(settings.initiator_name, "iqn.2026-12.local.splaygate:branch");
  EXPECT_EQ(settings.listen.at(0).text(), "[::1]:3300");
  EXPECT_EQ(settings.listen.at(1).text(), "127.0.0.2:3260");
  EXPECT_EQ(settings.memory_bytes, 1536 * kKiB);
  EXPECT_EQ(settings.policy, blockcache::PolicyKind::kLru);

  const auto& url = std::get<origin::IscsiUrl>(settings.volumes.at(0).origin.at(0).location);
  EXPECT_EQ(url.text(), "iscsi://dc.example.com:3260/iqn.2026-12.com.example:dc/300");
  EXPECT_EQ(url.chap.secret, "open sesame 123");
  EXPECT_EQ(settings.volumes[0].origin_timeout, 120s);
  EXPECT_EQ(settings.volumes[0].mode, blockcache::WriteMode::kWriteAround);
  EXPECT_EQ(std::get<FileLocation>(settings.volumes.at(1).origin.at(0).location).path, scratch.path("b.img"));
  EXPECT_TRUE(settings.volumes[1].read_only);

  const TargetSettings& target = settings.targets.at(0);
  EXPECT_EQ(target.iqn, "iqn.2026-12.com.example:t");
  EXPECT_EQ(target.luns.size(), 2U);
  EXPECT_EQ(target.luns.at(0).volume + target.luns.at(7).volume, "ab");
  const auto admits = [&](const char* host, const char* name) {
    return target.access.admits(*io::Address::numeric({host, 1}), name);
  };
  EXPECT_TRUE(admits("10.1.1.255", "iqn.2026-12.test:ws"));
  EXPECT_TRUE(admits("::ffff:10.1.0.1", "iqn.2026-12.test:ws"));
  EXPECT_FALSE(admits("10.1.2.0", "iqn.2026-12.test:ws"));
  EXPECT_FALSE(admits("10.1.0.1", "iqn.2026-12.test:other"));
}

TEST_F(Config, AnErrorNamesTheFileTheLineTheKeyAndTheCause) {
  const std::string volume = "volumes: [{name: a, origin: a.img}]\n";
  const std::vector<std::pair<std::string, std::string>> cases{
      {"node: a\ncache:\n  memroy: 1G\n", "a.yaml:3: cache.memroy: unknown key; did you mean 'memory'?"},
      {"cache:\n  memory: 256\n", "a.yaml:2: cache.memory: '256' needs a unit"},
      {"cache: {memory: 1023G}\n", "this machine has"},
      {"cache:\n  memory:\n", "a.yaml:2: cache.memory: it has no value"},
      {"node: a\nnode: b\n", "a.yaml:2: node: the key is given twice, first on line 1"},
      {"cache:\n\tmemory: 1G\n", "a.yaml:2: the line is indented with a tab"},
      {"node:\xc2\xa0x\n", "a.yaml:1: the line has a no-break space"},
      {"cache: [\n", "not valid YAML"},
      {"# nothing\n", "the file holds no settings"},
      {"node: a\n---\nnode: b\n", "a second YAML document"},
      {"listen: 127.0.0.1:70000\n", "from 1 to 65535"},
      {"volumes:\n  - name: a\n", "a.yaml:2: volumes[0]: the key 'origin' is missing"},
      {"volumes: [{name: a, origin: a, mode: write-trough}]\n", "did you mean 'write-through'?"},
      {"volumes: [{name: a, origin: a}, {name: a, origin: b}]\n",
       "volumes[1].name: another volume has this name"},
      {"volumes: [{name: a, origin: a}, {name: b, origin: ./a}]\n", "volume a has the same origin"},
      {"volumes: [{name: a, origin: 'iscsi://h/iqn.x'}]\n", "needs a host, a target and a LUN"},
      {volume + "targets: [{iqn: iqn.t, luns: {0: b}}]\n",
       "a.yaml:2: targets[0].luns.0: there is no volume 'b'"},
      {volume + "targets: [{iqn: iqn.t, luns: {1: a, 01: a}}]\n", "the LUN is given twice"},
      {volume + "listen: 0.0.0.0\ntargets: [{iqn: iqn.t, luns: {0: a}}]\n",
       "a target on 0.0.0.0:3260 needs 'allow'"},
      {volume + "targets: [{iqn: iqn.t, luns: {0: {volume: a, readonly: yes}}}]\n",
       "did you mean 'read_only'?"},
      {volume + "targets: [{iqn: iqn.t, luns: {0: a}, chap: {user: u, secret: s, mutual_user: m}}]\n",
       "it needs either 'mutual_secret' or 'mutual_secret_file'"},
      {volume + "discovery_chap: {user: u, secret: s}\n"
                "targets: [{iqn: iqn.t, luns: {0: a}, chap: {user: u, secret: t, mutual_user: m, "
                "mutual_secret: s}}]\n",
       "a.yaml:3: targets[0].chap: a mutual secret must differ"},
      {"volumes: [{name: a, origin: a, mode: write-back}]\n",
       "volumes[0].mode: write-back needs cache.journal"},
      {"cache: {disk: {path: a}}\n", "cache.disk: the key 'size' is missing"},
      {"cache: {journal: {path: a, size: 1M}}\n", "cache.journal.size: it must be from 2 MiB to 8 TiB"},
      {"cache: {disk: {path: a, size: 1G}, journal: {path: a, size: 1G}}\n", "cache.disk has the same path"},
      {std::string(kMiB + 1, '#'), "larger than 1 MiB"},
  };
  for (const auto& [text, message] : cases) EXPECT_TRUE(contains(error_of(text), message));
}

TEST_F(Config, ChapIsEnoughOffLoopbackAndALunCanBeReadOnly) {
  const Settings settings = load(
      "volumes: [{name: a, origin: a.img}]\nlisten: 0.0.0.0\n"
      "targets: [{iqn: iqn.t, luns: {0: a, 1: {volume: a, read_only: yes}}, chap: {user: u, secret: s}}]\n");
  EXPECT_FALSE(settings.targets.at(0).luns.at(0).read_only);
  EXPECT_TRUE(settings.targets.at(0).luns.at(1).read_only);
}

TEST_F(Config, AWrongChainIsRefusedWithItsCause) {
  const auto chain = [](const char* nodes, const char* links, const char* more = "") {
    return fmt::format("node: a\nchain:\n  nodes: [{{name: a, address: 127.0.0.1}}, {}]\n  links: [{}]\n{}",
                       nodes, links, more);
  };
  const char* b = "{name: b, address: '127.0.0.1:3271'}";
  const char* link = "{between: [a, b], cost: 0.5}";
  EXPECT_EQ(
      load(chain(b, link, "volumes: [{name: v, home: b}]")).chain.value().options.topology.links.at(0).cost,
      500U);
  const std::vector<std::pair<std::string, std::string>> cases{
      {chain(b, "{between: [a, bb], cost: 1}"),
       "a.yaml:4: chain.links[0].between[1]: there is no node 'bb' in chain.nodes; did you mean 'b'?"},
      {chain("{name: a, address: 127.0.0.2}", ""), "node a is listed twice"},
      {chain("{name: b, address: 127.0.0.1}", ""), "node a has the same address"},
      {chain(b, "{between: [a, b], cost: 1}, {between: [b, a], cost: 2}"), "is listed twice"},
      {chain(b, "{between: [a, b], cost: 0}"), "'0' is not a positive number"},
      {chain(b, "{between: [a, b], cost: -3}"), "'-3' is not a positive number"},
      {chain(b, "", "volumes: [{name: v, home: b}]"), "node a has no way to the home b"},
      {chain(b, link, "volumes: [{name: v, origin: x}]"), "the key 'home' is missing"},
      {chain(b, link, "volumes: [{name: v, home: a}]"), "the key 'origin' is missing"},
      {chain(b, link, "volumes: [{name: v, home: b, owner: b}]\ntargets: [{iqn: iqn.t, luns: {0: v}}]"),
       "no other may export it"},
      {chain(b, link, "volumes: [{name: v, home: b, mode: write-back}]"), "write-back needs an 'owner'"},
      {chain(b, link, "volumes: [{name: v, home: b, mirror: a}]"), "a mirror takes over from an 'owner'"},
      {chain(b, link, "volumes: [{name: v, home: b, owner: a, mirror: a}]"),
       "node a is the owner; name another"},
      {chain(b, link, "volumes: [{name: v, home: b, owner: a, mirror: b}]"), "it has to be a third node"},
      {chain("{name: b, address: 192.0.2.1}", link), "links off loopback need 'key_file'"},
      {"node: c\nchain: {nodes: [{name: a, address: 127.0.0.1}]}", "this node, 'c', is not among them"},
  };
  for (const auto& [text, message] : cases) EXPECT_TRUE(contains(error_of(text), message));
}

TEST_F(Config, NoErrorQuotesASecret) {
  for (const char* keys :
       {"origin: 'iscsi://me%hunter2@host:x/iqn.t/1'", "origin: 'iscsi://hunter2@host/iqn.t/1'",
        "origin: 'iscsi//me%hunter2@host/iqn.t/1'",
        "origin: 'iscsi://h/iqn.t/1', origin_chap: {user: me, secret: a,hunter2}",
        "origin: 'http://me%hunter2@host/iqn.t/1'",
        "origin: 'iscsi://h/iqn.t/1', origin_chap: {secret: hunter2}",
        "origin: 'iscsi://h/iqn.t/1', origin_chap: {user: me, secret:hunter2}"}) {
    const std::string error = error_of(fmt::format("volumes: [{{name: a, {}}}]\n", keys));
    EXPECT_TRUE(contains(error, "a.yaml:1: volumes[0].origin"));
    EXPECT_FALSE(contains(error, "hunter2"));
  }
}

}  // namespace
}  // namespace splaygate::config
