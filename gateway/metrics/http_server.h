#pragma once

#include <functional>
#include <string>

#include "base/gate.h"
#include "gateway/io/listener.h"
#include "gateway/io/socket.h"

namespace splaygate::metrics {

// Answers one GET or HEAD on each connection. When clients are too many, or too much waits to be sent, the
// oldest go, so those that stall lock nobody out.
class HttpServer : Immovable {
 public:
  struct Limits {
    size_t clients = 16;
    size_t unsent_bytes = 8 * kMiB;  // of all clients but the newest
    Duration time = std::chrono::seconds(10);
  };
  struct Response {
    const char* status = "200 OK";
    std::string body;
    const char* content_type = "text/plain; charset=utf-8";
  };
  // Gets the path without its query. One call runs at a time.
  using Handler = std::function<Task<Response>(std::string path)>;

  // Takes the port, or throws std::system_error.
  HttpServer(io::Loop& loop, const io::Address& address, Handler handler, Limits limits);

  void start();
  Task<> stop();

 private:
  struct Client : Linked, io::Socket {
    using io::Socket::Socket;

    Time since = loop().scheduler().now();
    size_t answer_bytes = 0;
  };

  Task<> accept_clients();
  Task<> enforce_time_limit();
  Task<> serve(io::Fd fd);
  Task<Response> respond(const Client& client, std::string head);
  void make_room_for(size_t answer_bytes);
  static void turn_away(Client& client);

  io::Loop& loop_;
  io::Listener listener_;
  Handler handler_;
  Limits limits_;
  LinkedList<Client> clients_;  // oldest first
  bool handling_ = false;
  bool stopping_ = false;
  Signal changed_;
  Gate gate_;
};

}  // namespace splaygate::metrics
