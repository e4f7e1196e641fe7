#pragma once

#include <list>

#include "gateway/etcd/elections.h"
#include "tests/support/text.h"
#include "tools/rig/etcd.h"

namespace splaygate::test {

using namespace std::chrono_literals;

// Clients of real etcds, on a loop that turns only while a test waits.
class EtcdClients : public testing::Test {
 protected:
  struct User {
    User(io::Loop& loop, const etcd::Options& options, const std::string& node, Duration lease)
        : client(loop, options), elections(loop.scheduler(), client, node, lease) {
      client.cluster().start();
    }

    uint64_t requests() const { return client.cluster().counts().requests; }

    etcd::Client client;
    etcd::Elections elections;
  };

  void TearDown() override {
    for (User& user : users_) loop.run(user.client.cluster().stop());
  }

  User& connect(const etcd::Options& options, const std::string& node = "a", Duration lease = 2s) {
    return users_.emplace_back(loop, options, node, lease);
  }
  User& connect(const std::string& url, const std::string& node = "a", Duration lease = 2s) {
    return connect(etcd::Options{{url}}, node, lease);
  }

  Time in(Duration duration) {
    pass({});
    return loop.scheduler().now() + duration;
  }
  void pass(Duration duration) { loop.run(sleep_for(duration)); }
  template <class T>
  T await(Task<T> task) {
    std::optional<T> result;
    loop.run(store(std::move(task), result));
    return std::move(*result);
  }
  bool soon(const std::function<bool()>& condition) {
    return rig::eventually([&] {
      pass(20ms);
      return condition();
    });
  }

  template <class T>
  static T value_of(Result<T> result) {
    if (!result) throw std::runtime_error(result.reason());
    return std::move(*result);
  }
  template <class T>
  static std::string failure_of(const Result<T>& result) {
    return result ? "no failure" : result.reason();
  }

  Result<chain::ElectionStore::View> try_look(User& user, Duration patience = 20s) {
    return await(user.elections.look("disk", in(patience)));
  }
  chain::ElectionStore::View look(User& user) { return value_of(try_look(user)); }
  Result<bool> replace(User& user, const chain::LeaderRecord& leader, Duration patience = 20s) {
    return await(user.elections.replace("disk", leader, in(patience)));
  }

  io::Loop loop;

 private:
  Task<> sleep_for(Duration duration) { co_await loop.scheduler().sleep(duration); }
  template <class T>
  static Task<> store(Task<T> task, std::optional<T>& result) {
    result.emplace(co_await task);
  }

  std::list<User> users_;
};

}  // namespace splaygate::test
