#pragma once

#include "gateway/daemon/metrics/http_server.h"
#include "gateway/io/side_thread.h"

namespace splaygate {
class Daemon;
}

namespace splaygate::metrics {

// /metrics and /health. The loop only copies the figures, and a side thread writes them out.
class Exporter : Immovable {
 public:
  // Takes the port, or throws std::runtime_error.
  Exporter(io::Loop& loop, const io::Address& address, Daemon& daemon);

  void start() { server_.start(); }
  Task<> stop() { return server_.stop(); }

 private:
  Task<HttpServer::Response> answer(std::string path);
  Task<HttpServer::Response> scrape();

  Daemon& daemon_;
  std::chrono::system_clock::time_point started_ = std::chrono::system_clock::now();
  io::SideThread writer_;
  HttpServer server_;
};

}  // namespace splaygate::metrics
