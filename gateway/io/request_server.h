#pragma once

#include <functional>
#include <optional>
#include <string>

#include "base/gate.h"
#include "gateway/io/listener.h"
#include "gateway/io/socket.h"

namespace splaygate::io {

// Reads one short request from each connection, sends its answer, and closes it. When clients are too many,
// or too much waits to be sent, the oldest go, so those that stall lock nobody out.
class RequestServer : Immovable {
 public:
  struct Limits {
    size_t clients = 0;
    size_t unsent_bytes = SIZE_MAX;  // of all clients but the newest
    std::optional<Duration> time{};  // for all of a connection
    size_t handlers = SIZE_MAX;      // calls that run at a time
  };
  struct Answer {
    std::string head;
    std::string body;
  };
  // The length of the request that `text` starts with, or npos if that has not ended yet.
  using Delimiter = size_t (*)(std::string_view text);
  // A request that is too long comes as an empty one.
  using Handler = std::function<Task<Answer>(std::string request)>;

  // `place` is what a Listener takes, and this throws as that does.
  RequestServer(Loop& loop, const auto& place, Delimiter delimiter, Handler handler, Limits limits)
      : loop_(loop),
        listener_(loop, place),
        delimiter_(delimiter),
        handler_(std::move(handler)),
        limits_(limits),
        changed_(loop.scheduler()),
        gate_(loop.scheduler()) {}

  void start();
  // Ends once the handlers have.
  Task<> stop();

 private:
  struct Client : Linked, Socket {
    using Socket::Socket;

    Time since = loop().scheduler().now();
    size_t answer_bytes = 0;
  };

  Task<> accept_clients();
  Task<> enforce_time_limit(Duration limit);
  Task<> serve(Fd fd);
  Task<Answer> handle_in_turn(const Client& client, std::string request);
  void make_room_for(size_t answer_bytes);
  static void turn_away(Client& client);

  Loop& loop_;
  Listener listener_;
  Delimiter delimiter_;
  Handler handler_;
  Limits limits_;
  LinkedList<Client> clients_;  // oldest first
  size_t handling_ = 0;
  bool stopping_ = false;
  Signal changed_;
  Gate gate_;
};

}  // namespace splaygate::io
