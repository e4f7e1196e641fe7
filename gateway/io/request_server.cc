#include "gateway/io/request_server.h"

#include "gateway/io/reader.h"
#include "gateway/io/writer.h"

namespace splaygate::io {
namespace {

// Empty if it does not fit the reader, and nothing if the stream ends first.
Task<std::optional<std::string>> read_request(Reader& reader, RequestServer::Delimiter delimiter) {
  for (bool open = true; open;) {
    const std::string_view text = text_of(reader.buffered());
    const size_t length = delimiter(text);
    if (length != std::string_view::npos) co_return std::string(text.substr(0, length));
    if (text.size() == Reader::kCapacity) co_return std::string();
    open = co_await reader.refill();
  }
  co_return std::nullopt;
}

}  // namespace

void RequestServer::start() {
  gate_.spawn(accept_clients());
  if (limits_.time) gate_.spawn(enforce_time_limit(*limits_.time));
}

Task<> RequestServer::stop() {
  stopping_ = true;
  listener_.close();
  while (!clients_.empty()) turn_away(clients_.front());
  changed_.notify();
  return gate_.drained();
}

void RequestServer::turn_away(Client& client) {
  client.abort();
  client.unlink();
}

Task<> RequestServer::accept_clients() {
  while (true) {
    Fd fd = co_await listener_.accept();
    if (!fd) break;
    if (clients_.size() >= limits_.clients) turn_away(clients_.front());
    gate_.spawn(serve(std::move(fd)));
    changed_.notify();
  }
}

Task<> RequestServer::enforce_time_limit(Duration limit) {
  while (!stopping_) {
    const Time deadline = clients_.empty() ? kNever : clients_.front().since + limit;
    if (deadline <= loop_.scheduler().now()) {
      turn_away(clients_.front());
    } else {
      co_await changed_.wait_until(deadline);
    }
  }
}

void RequestServer::make_room_for(size_t answer_bytes) {
  for (const Client& client : clients_) answer_bytes += client.answer_bytes;
  for (auto next = clients_.begin(); next != clients_.end() && answer_bytes > limits_.unsent_bytes;) {
    Client& client = *next++;
    answer_bytes -= client.answer_bytes;
    if (client.answer_bytes > 0) turn_away(client);
  }
}

Task<> RequestServer::serve(Fd fd) {
  Client client(loop_, std::move(fd));
  clients_.push_back(client);
  Reader reader(client);
  std::optional<std::string> request = co_await read_request(reader, delimiter_);
  if (!request) co_return;

  Writer writer(client);
  {
    const Answer answer = co_await handle_in_turn(client, std::move(*request));
    if (client.aborted()) co_return;
    make_room_for(answer.body.size());
    client.answer_bytes = answer.body.size();
    for (const std::string* part : {&answer.head, &answer.body}) {
      if (!part->empty()) writer.add_copy(bytes_of(*part));
    }
  }
  writer.finish();
  co_await writer.run();
}

Task<RequestServer::Answer> RequestServer::handle_in_turn(const Client& client, std::string request) {
  while (handling_ >= limits_.handlers && !client.aborted()) co_await changed_.wait();
  if (client.aborted()) co_return Answer();
  ++handling_;
  Answer answer = co_await handler_(std::move(request));
  --handling_;
  changed_.notify();
  co_return answer;
}

}  // namespace splaygate::io
