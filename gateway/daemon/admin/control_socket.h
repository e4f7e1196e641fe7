#pragma once

#include "gateway/io/request_server.h"

namespace splaygate::admin {

// The Unix socket that splayctl talks to: one line in, one answer out, and the connection closes.
class ControlSocket : Immovable {
 public:
  using Handler = std::function<Task<std::string>(std::string request)>;

  // Makes the socket and its folder, or throws std::system_error.
  ControlSocket(io::Loop& loop, const std::string& path, Handler handler);

  void start() { server_.start(); }
  Task<> stop() { return server_.stop(); }

 private:
  Task<io::RequestServer::Answer> answer(std::string line);

  Handler handler_;
  io::RequestServer server_;
};

}  // namespace splaygate::admin
