#pragma once

#include <functional>
#include <string>

#include "base/gate.h"
#include "gateway/io/listener.h"
#include "gateway/io/socket.h"

namespace splaygate::admin {

// The Unix socket that splayctl talks to: one line in, one answer out, and the connection closes.
class ControlSocket : Immovable {
 public:
  using Handler = std::function<Task<std::string>(std::string request)>;

  // Makes the socket and its folder, or throws std::system_error.
  ControlSocket(io::Loop& loop, const std::string& path, Handler handler);

  void start() { gate_.spawn(accept_clients()); }
  Task<> stop();

 private:
  struct Client : Linked, io::Socket {
    using io::Socket::Socket;
  };

  Task<> accept_clients();
  Task<> serve(io::Fd fd);

  io::Loop& loop_;
  io::Listener listener_;
  Handler handler_;
  LinkedList<Client> clients_;
  Gate gate_;
};

}  // namespace splaygate::admin
