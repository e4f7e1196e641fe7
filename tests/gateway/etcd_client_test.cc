#include <fmt/core.h>
#include <sys/socket.h>

#include "gateway/etcd/shared_topology.h"
#include "tests/gateway/etcd_fixture.h"
#include "tests/support/simulated_time.h"
#include "tools/rig/relay.h"

namespace splaygate::test {
namespace {

std::string url_at(uint16_t port) { return fmt::format("http://127.0.0.1:{}", port); }

// Answers each request with the next text, or with the last again. An empty one closes the connection.
class ScriptedHttp {
 public:
  explicit ScriptedHttp(std::vector<std::string> script)
      : script_(std::move(script)), listener_(rig::listen_on(port_.number())), thread_([this] { serve(); }) {}
  ~ScriptedHttp() {
    shutdown(listener_.get(), SHUT_RDWR);
    thread_.join();
  }

  static std::string answer(const std::string& status, const std::string& body) {
    return fmt::format("HTTP/1.1 {}\r\nContent-Length: {}\r\n\r\n{}", status, body.size(), body);
  }
  std::string url() const { return url_at(port_.number()); }

  std::atomic<size_t> requests = 0;

 private:
  void serve() {
    std::vector<std::jthread> connections;
    while (io::Fd socket{accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)})
      connections.emplace_back([this, socket = std::move(socket)] { talk(socket.get()); });
  }
  void talk(int socket) {
    const timeval patience{1, 0};
    setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    std::array<char, 4096> part{};
    for (ssize_t got = 0; (got = recv(socket, part.data(), part.size(), 0)) > 0;) {
      if (part.at(static_cast<size_t>(got) - 1) != '}') continue;
      const std::string& text = script_[std::min(requests++, script_.size() - 1)];
      if (text.empty() || send(socket, text.data(), text.size(), MSG_NOSIGNAL) < 0) break;
    }
    shutdown(socket, SHUT_RDWR);
  }

  std::vector<std::string> script_;
  rig::Port port_;
  io::Fd listener_;
  std::thread thread_;
};

using EtcdClient = EtcdClients;

TEST_F(EtcdClient, MembersThatAreDeadOrHangArePassedOverAndThenNotAskedFirst) {
  const rig::Etcd server;
  const rig::Port dead;
  rig::Relay hung(server.port(), {});
  hung.set_state(rig::Relay::State::kSilent);
  User& reader = connect({{url_at(dead.number()), url_at(hung.port()), server.url()}});
  EXPECT_EQ(failure_of(try_look(reader)), "no failure");
  EXPECT_EQ(reader.client.cluster().url(), server.url());

  // A write goes on to the next member only if it cannot have reached the last.
  User& writer = connect({{url_at(dead.number()), url_at(hung.port()), server.url()}});
  const std::string failure = failure_of(replace(writer, {{"a"}}, 1s));
  EXPECT_TRUE(contains(failure, url_at(dead.number()) + ": cannot connect"));
  EXPECT_TRUE(
      contains(failure, url_at(hung.port()) + ": no answer in time; the change may still take effect"));
  EXPECT_FALSE(look(reader).leader);
  EXPECT_TRUE(value_of(replace(writer, {{"a"}})));
}

TEST_F(EtcdClient, AWriteIsNotSentAgainWhenItsConnectionDies) {
  ScriptedHttp server({ScriptedHttp::answer("200 OK", R"({"header":{}})"), ""});
  User& user = connect(server.url());
  look(user);
  EXPECT_TRUE(contains(failure_of(replace(user, {{"a"}})), "may still take effect"));
  EXPECT_EQ(server.requests, 2U);
}

TEST_F(EtcdClient, TheErrorsOfOldAndNewGatewaysAreUnderstoodAndOnlyAReadOutwaitsAnElection) {
  ScriptedHttp server(
      {ScriptedHttp::answer("404 Not Found",
                            R"({"code":5,"message":"etcdserver: requested lease not found"})"),
       ScriptedHttp::answer("503 Unavailable", R"({"code":14,"message":"etcdserver: leader changed"})"),
       ScriptedHttp::answer("503 Unavailable", R"({"error":{"code":14,"message":"etcdserver: no leader"}})"),
       ScriptedHttp::answer("503 Unavailable", R"({"error":{"grpc_code":14,"message":"closing"}})"),
       ScriptedHttp::answer("200 OK", "{\"result\":{\"header\":{},\"TTL\":\"2\"}}\n{\"error\":{}}\n")});
  etcd::Client& client = connect(server.url()).client;
  EXPECT_FALSE(value_of(await(client.revoke(1, in(20s)))));
  EXPECT_TRUE(
      contains(failure_of(await(client.replace("key", 0, "", in(20s)))), "leader changed; the change may"));
  EXPECT_TRUE(value_of(await(client.keep_alive(1, in(20s)))));
}

TEST_F(EtcdClient, AFullEtcdIsNamedWithItsRemedy) {
  ScriptedHttp server({ScriptedHttp::answer(
      "429 Too Many Requests", R"({"code":8,"message":"etcdserver: mvcc: database space exceeded"})")});
  EXPECT_TRUE(contains(failure_of(replace(connect(server.url()), {{"a"}})), "etcdctl alarm disarm"));
}

TEST_F(EtcdClient, AnEtcdWithoutItsJsonApiIsNamedWithItsRemedy) {
  ScriptedHttp server({ScriptedHttp::answer("404 Not Found", "404 page not found\n")});
  EXPECT_TRUE(contains(failure_of(try_look(connect(server.url()))), "'enable-grpc-gateway: true'"));
}

TEST_F(EtcdClient, WhatIsNotEtcdIsAFailureAndNoRedirectOrProxyIsFollowed) {
  ScriptedHttp elsewhere({""});
  ScriptedHttp server({ScriptedHttp::answer("307 Moved\r\nLocation: " + elsewhere.url(), ""),
                       ScriptedHttp::answer("200 OK", "{}"),
                       ScriptedHttp::answer("200 OK", R"({"header":{},"kvs":[{"key":5}]})"),
                       ScriptedHttp::answer("200 OK", std::string(5 * kMiB, ' ')),
                       ScriptedHttp::answer("400 Bad", "you sent \x1b open-sesame")});
  // NOLINTBEGIN(concurrency-mt-unsafe): no other thread reads the environment yet
  setenv("http_proxy", elsewhere.url().c_str(), 1);
  unsetenv("no_proxy");
  unsetenv("NO_PROXY");
  // NOLINTEND(concurrency-mt-unsafe)
  User& user = connect(server.url());
  EXPECT_TRUE(contains(failure_of(try_look(user)), "HTTP status 307"));
  EXPECT_TRUE(contains(failure_of(try_look(user)), "not an answer of etcd's v3 JSON API"));
  EXPECT_TRUE(contains(failure_of(try_look(user)), "makes no sense"));
  EXPECT_TRUE(contains(failure_of(try_look(user)), "larger than 4 MiB"));
  EXPECT_TRUE(contains(failure_of(try_look(connect({{server.url()}, {}, {"u", "open-sesame"}}))),
                       "you sent \\x1b HIDDEN"));
  EXPECT_EQ(elsewhere.requests, 0U);
  unsetenv("http_proxy");  // NOLINT(concurrency-mt-unsafe)
}

TEST_F(EtcdClient, WhatTakesNoTopologyIsNotAskedWithoutAPause) {
  ScriptedHttp server({ScriptedHttp::answer("200 OK", R"({"header":{}})")});
  const rig::Scratch scratch;
  const peer::ClusterMap in_file{{.nodes = {{"a"}}, .links = {}}, {{"a", {"127.0.0.1", peer::kPeerPort}}}};
  KeptLog log;
  User& user = connect(server.url());
  etcd::SharedTopology topology(loop, log, user.client, user.elections, scratch.path(""), "a", {in_file});
  const Time start = in({});
  topology.start([] {});
  pass(300ms);
  topology.stop();
  EXPECT_LE(user.requests(), 2 + static_cast<uint64_t>((in({}) - start) / 50ms));
}

TEST_F(EtcdClient, ItUsesTlsAndLogsInAgainWhenItsTokenIsNoGoodAnyMore) {
  rig::Etcd server({.tls = true, .auth = true});
  const etcd::Options good{{server.url()},
                           {server.file("ca.pem"), server.file("client.pem"), server.file("client.key")},
                           {rig::Etcd::kUser, rig::Etcd::kPassword}};
  const auto failure_with = [&](const std::function<void(etcd::Options&)>& change) {
    etcd::Options options = good;
    change(options);
    return failure_of(try_look(connect(options)));
  };
  EXPECT_TRUE(
      contains(failure_with([&](auto& o) { o.tls.ca = server.file("other-ca.pem"); }), "etcd_tls.ca_file"));
  EXPECT_TRUE(contains(failure_with([](auto& o) { o.tls.certificate.clear(); }), "etcd at " + server.url()));
  EXPECT_TRUE(contains(failure_with([](auto& o) { o.login = {}; }), "it needs chain.etcd_auth"));
  EXPECT_TRUE(contains(failure_with([](auto& o) { o.login.password = "x"; }), "invalid user ID or password"));
  EXPECT_TRUE(contains(failure_with([](auto& o) { o.prefix = "/x/"; }), "may read and write the prefix /x/"));

  User& user = connect(good);
  look(user);
  // That ends the user's tokens.
  server.ctl({"user", "delete", rig::Etcd::kUser});
  server.ctl({"user", "add", fmt::format("{}:{}", rig::Etcd::kUser, rig::Etcd::kPassword)});
  server.ctl({"user", "grant-role", rig::Etcd::kUser, rig::Etcd::kUser});
  EXPECT_TRUE(value_of(replace(user, {{"a"}})));

  server.kill();
  server.wipe();
  server.start();
  EXPECT_TRUE(soon([&] { return static_cast<bool>(try_look(user, 1s)); }));
}

TEST_F(EtcdClient, AWatchTellsOfChangesSinceARevisionAndEndsWhenItCannotGoOn) {
  using News = etcd::Client::Watch::News;
  rig::Etcd server;
  User& user = connect(server.url());
  Signal progress(loop.scheduler());
  const auto next_of = [&](etcd::Client::Watch& watch) {
    News news = News::kNone;
    soon([&] { return (news = watch.take_news()) != News::kNone; });
    return news;
  };
  server.ctl({"put", "/splaygate/key", "1"});
  etcd::Client::Watch watch(user.client, "key", 1, progress);
  EXPECT_EQ(next_of(watch), News::kChanged);
  server.ctl({"put", "/splaygate/key2", "1"});
  EXPECT_EQ(watch.take_news(), News::kNone);
  server.ctl({"del", "/splaygate/key"});
  EXPECT_EQ(next_of(watch), News::kChanged);

  server.ctl({"compact", "4"});
  etcd::Client::Watch late(user.client, "key", 1, progress);
  EXPECT_EQ(next_of(late), News::kEnded);
  server.kill();
  EXPECT_EQ(next_of(watch), News::kEnded);
}

}  // namespace
}  // namespace splaygate::test
