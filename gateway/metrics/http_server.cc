#include "gateway/metrics/http_server.h"

#include <fmt/core.h>

#include "base/text.h"
#include "gateway/io/reader.h"
#include "gateway/io/writer.h"

namespace splaygate::metrics {
namespace {

// Up to the blank line. Empty if that does not fit the reader, and nothing if the stream ends first.
Task<std::optional<std::string>> read_head(io::Reader& reader) {
  for (bool open = true; open;) {
    const std::string_view text = text_of(reader.buffered());
    const size_t end = std::min(text.find("\n\r\n"), text.find("\n\n"));
    if (end != std::string_view::npos) co_return std::string(text.substr(0, end + 1));
    if (text.size() == io::Reader::kCapacity) co_return std::string();
    open = co_await reader.refill();
  }
  co_return std::nullopt;
}

HttpServer::Response refusal(const char* status) { return {status, std::string(status) + '\n'}; }

}  // namespace

HttpServer::HttpServer(io::Loop& loop, const io::Address& address, Handler handler, Limits limits)
    : loop_(loop),
      listener_(loop, address),
      handler_(std::move(handler)),
      limits_(limits),
      changed_(loop.scheduler()),
      gate_(loop.scheduler()) {}

void HttpServer::start() {
  gate_.spawn(accept_clients());
  gate_.spawn(enforce_time_limit());
}

Task<> HttpServer::stop() {
  stopping_ = true;
  listener_.close();
  while (!clients_.empty()) turn_away(clients_.front());
  changed_.notify();
  return gate_.drained();
}

void HttpServer::turn_away(Client& client) {
  client.abort();
  client.unlink();
}

Task<> HttpServer::accept_clients() {
  while (true) {
    io::Fd fd = co_await listener_.accept();
    if (!fd) break;
    if (clients_.size() >= limits_.clients) turn_away(clients_.front());
    gate_.spawn(serve(std::move(fd)));
    changed_.notify();
  }
}

Task<> HttpServer::enforce_time_limit() {
  while (!stopping_) {
    const Time deadline = clients_.empty() ? kNever : clients_.front().since + limits_.time;
    if (deadline <= loop_.scheduler().now()) {
      turn_away(clients_.front());
    } else {
      co_await changed_.wait_until(deadline);
    }
  }
}

void HttpServer::make_room_for(size_t answer_bytes) {
  for (const Client& client : clients_) answer_bytes += client.answer_bytes;
  for (auto next = clients_.begin(); next != clients_.end() && answer_bytes > limits_.unsent_bytes;) {
    Client& client = *next++;
    answer_bytes -= client.answer_bytes;
    if (client.answer_bytes > 0) turn_away(client);
  }
}

Task<> HttpServer::serve(io::Fd fd) {
  Client client(loop_, std::move(fd));
  clients_.push_back(client);
  io::Reader reader(client);
  const std::optional<std::string> head = co_await read_head(reader);
  if (!head) co_return;

  io::Writer writer(client);
  {
    const Response response = co_await respond(client, *head);
    if (client.aborted()) co_return;
    make_room_for(response.body.size());
    client.answer_bytes = response.body.size();
    writer.add_copy(
        bytes_of(fmt::format("HTTP/1.1 {}\r\nContent-Type: {}\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\n"
                             "Cache-Control: no-store\r\nConnection: close\r\n\r\n",
                             response.status, response.content_type, response.body.size())));
    if (!head->starts_with("HEAD ")) writer.add_copy(bytes_of(response.body));
  }
  writer.finish();
  co_await writer.run();
}

Task<HttpServer::Response> HttpServer::respond(const Client& client, std::string head) {
  if (head.empty()) co_return refusal("431 Request Header Fields Too Large");
  const std::vector<std::string_view> words = split(split(head, '\n').front(), ' ');
  if (words.size() != 3 || !words[2].starts_with("HTTP/1.")) co_return refusal("400 Bad Request");
  if (words[0] != "GET" && words[0] != "HEAD") co_return refusal("405 Method Not Allowed");

  while (handling_ && !client.aborted()) co_await changed_.wait();
  if (client.aborted()) co_return Response();
  handling_ = true;
  std::string path(split(words[1], '?').front());
  Response response = co_await handler_(std::move(path));
  handling_ = false;
  changed_.notify();
  co_return response;
}

}  // namespace splaygate::metrics
