#pragma once

#include <nlohmann/json_fwd.hpp>

#include "base/result.h"
#include "gateway/etcd/http.h"

namespace splaygate::etcd {

// The members of an etcd cluster as one: it finds one that answers, and logs in. No failure holds a secret.
class Cluster : Immovable {
 public:
  enum class Kind {
    kRepeatable,  // other members are asked too while one is slow
    kOnce,        // it goes to another member only if it is known to have had no effect
  };
  struct Answer {
    std::shared_ptr<const nlohmann::json> body{};  // null after a failure
    std::string failure{};
    int code = 0;                 // gRPC's, if etcd has refused
    bool may_have_acted = false;  // despite the failure
  };
  struct Counts {
    uint64_t requests = 0;
    uint64_t unanswered = 0;
  };

  Cluster(io::Loop& loop, Options options);

  void start() { http_.start(); }
  // Calls under way, and later ones, fail.
  Task<> stop();

  // `method` is as in "kv/range". It can be destroyed while it waits.
  Task<Answer> call(std::string method, std::string body, Kind kind, Time deadline);
  // At the member that answered last, and with the token that was good then.
  std::unique_ptr<Http::Transfer> open_stream(const std::string& method, std::string body, Signal& progress);

  const Options& options() const { return options_; }
  // The member that is asked first.
  const std::string& url() const { return options_.urls[preferred_]; }
  const Counts& counts() const { return counts_; }

 private:
  class Round;

  Task<Answer> ask(std::string method, Http::Request request, Time deadline);
  Task<> await_login(Time deadline);
  Task<> log_in();

  Scheduler& scheduler_;
  const Options options_;
  Http http_;
  size_t preferred_ = 0;
  Counts counts_;
  std::optional<std::string> token_;  // an empty one where etcd needs none
  std::string login_failure_;
  Time next_login_{};
  Gate login_;
  Signal login_ended_;
};

}  // namespace splaygate::etcd
