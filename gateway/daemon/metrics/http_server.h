#pragma once

#include "gateway/io/request_server.h"

namespace splaygate::metrics {

// Answers one GET or HEAD on each connection.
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

  void start() { server_.start(); }
  Task<> stop() { return server_.stop(); }

 private:
  Task<io::RequestServer::Answer> answer(std::string head);
  Task<Response> respond(std::string head);

  Handler handler_;
  io::RequestServer server_;
};

}  // namespace splaygate::metrics
