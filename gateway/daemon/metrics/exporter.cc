#include "gateway/daemon/metrics/exporter.h"

#include "gateway/daemon/metrics/exposition.h"

namespace splaygate::metrics {

Exporter::Exporter(io::Loop& loop, const io::Address& address, Daemon& daemon) try
    : daemon_(daemon),
      writer_(loop),
      server_(loop, address, [this](std::string path) { return answer(std::move(path)); }, {}) {
} catch (const std::system_error& error) {
  throw std::runtime_error(fmt::format("metrics: {}; give 'metrics' another address or port", error.what()));
}

Task<HttpServer::Response> Exporter::answer(std::string path) {
  if (path == "/metrics") co_return co_await scrape();
  HttpServer::Response response;
  if (path == "/health") {
    const std::string ailments = ailments_of(daemon_);
    if (!ailments.empty()) response.status = "503 Service Unavailable";
    response.body = ailments.empty() ? "ok\n" : ailments;
  } else {
    if (path != "/") response.status = "404 Not Found";
    response.body = "splaygate serves /metrics and /health\n";
  }
  co_return response;
}

// The work is never cancelled, so it can use this frame.
Task<HttpServer::Response> Exporter::scrape() {
  co_await daemon_.census().take();
  const Figures figures = figures_of(daemon_);
  HttpServer::Response response;
  const int error = co_await writer_.run([&] { response.body = exposition_of(figures, started_); });
  if (error == 0) {
    response.content_type = "text/plain; version=0.0.4; charset=utf-8";
  } else {
    response.status = "503 Service Unavailable";
    response.body = fmt::format("cannot start a thread: {}\n", io::error_text(error));
  }
  co_return response;
}

}  // namespace splaygate::metrics
