#include "gateway/daemon/metrics/http_server.h"

#include <fmt/core.h>

#include "base/text.h"

namespace splaygate::metrics {
namespace {

// Up to the blank line.
size_t length_of_head(std::string_view text) {
  const size_t end = std::min(text.find("\n\r\n"), text.find("\n\n"));
  return end == std::string_view::npos ? end : end + 1;
}

HttpServer::Response refusal(const char* status) { return {status, std::string(status) + '\n'}; }

}  // namespace

HttpServer::HttpServer(io::Loop& loop, const io::Address& address, Handler handler, Limits limits)
    : handler_(std::move(handler)),
      server_(loop, address, length_of_head, [this](std::string head) { return answer(std::move(head)); },
              {limits.clients, limits.unsent_bytes, limits.time, 1}) {}

Task<io::RequestServer::Answer> HttpServer::answer(std::string head) {
  Response response = co_await respond(head);
  io::RequestServer::Answer answer;
  answer.head = fmt::format(
      "HTTP/1.1 {}\r\nContent-Type: {}\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\n"
      "Cache-Control: no-store\r\nConnection: close\r\n\r\n",
      response.status, response.content_type, response.body.size());
  if (!head.starts_with("HEAD ")) answer.body = std::move(response.body);
  co_return answer;
}

Task<HttpServer::Response> HttpServer::respond(std::string head) {
  if (head.empty()) co_return refusal("431 Request Header Fields Too Large");
  const std::vector<std::string_view> words = split(split(head, '\n').front(), ' ');
  if (words.size() != 3 || !words[2].starts_with("HTTP/1.")) co_return refusal("400 Bad Request");
  if (words[0] != "GET" && words[0] != "HEAD") co_return refusal("405 Method Not Allowed");
  std::string path(split(words[1], '?').front());
  co_return co_await handler_(std::move(path));
}

}  // namespace splaygate::metrics
