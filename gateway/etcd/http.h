#pragma once

#include <memory>
#include <optional>
#include <thread>

#include "base/gate.h"
#include "gateway/etcd/options.h"
#include "gateway/io/loop.h"

namespace splaygate::etcd {

// HTTP POSTs through libcurl. It runs on a thread of its own, since it reads files, looks up names and shakes
// hands in TLS wherever it is called. It uses no proxy, and follows no redirect.
class Http : Immovable {
 public:
  // Of an answer's bytes that have come and were not taken.
  static constexpr size_t kMaxAnswerBytes = 4 * kMiB;

  struct Request {
    std::string url;
    std::string body;
    std::string token{};
    bool at_most_once = false;  // otherwise it is sent again if a connection that was idle turns out dead
    bool endless = false;       // its answer is a stream
  };
  struct Ending {
    long status = 0;
    std::string error;  // empty if a whole answer came
  };
  class Transfer;

  // Throws std::runtime_error if there is no thread to be had.
  Http(io::Loop& loop, TlsFiles tls);
  ~Http();

  void start();
  // Transfers under way, and later ones, end with an error.
  Task<> stop();

 private:
  struct Exchange;
  class Worker;

  Task<> pass_on_progress();

  io::Loop& loop_;
  std::unique_ptr<Worker> worker_;
  std::thread thread_;
  Gate gate_;
};

// One request and its answer. It has no deadline: destroying it gives it up.
class Http::Transfer : Immovable {
 public:
  // Notifies `progress` when bytes have come, and at the end.
  Transfer(Http& http, Request request, Signal& progress);
  ~Transfer();

  // Gives it up if none of the request has left this process, and says whether that is so.
  bool recall();
  std::optional<Ending> ending() const;
  std::string take_all();
  std::optional<std::string> take_line();

 private:
  Worker& worker_;
  std::shared_ptr<Exchange> exchange_;
};

}  // namespace splaygate::etcd
