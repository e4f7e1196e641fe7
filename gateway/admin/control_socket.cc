#include "gateway/admin/control_socket.h"

#include <filesystem>

#include "gateway/io/files.h"
#include "gateway/io/reader.h"
#include "gateway/io/writer.h"

namespace splaygate::admin {
namespace {

// One more pushes out the oldest, so clients that hang cannot lock the operator out.
constexpr size_t kMaxClients = 32;

const std::string& with_folder_made(const std::string& path) {
  io::make_private_folder(std::filesystem::absolute(path).parent_path(), "the admin socket's folder");
  return path;
}

// Empty if the stream ends first, or the line does not fit the reader.
Task<std::string> read_line(io::Reader& reader) {
  for (bool open = true; open;) {
    const std::string_view text = text_of(reader.buffered());
    if (const size_t end = text.find('\n'); end != std::string_view::npos)
      co_return std::string(text.substr(0, end));
    if (text.size() == io::Reader::kCapacity) break;
    open = co_await reader.refill();
  }
  co_return std::string();
}

}  // namespace

ControlSocket::ControlSocket(io::Loop& loop, const std::string& path, Handler handler)
    : loop_(loop),
      listener_(loop, with_folder_made(path)),
      handler_(std::move(handler)),
      gate_(loop.scheduler()) {}

Task<> ControlSocket::stop() {
  listener_.close();
  for (Client& client : clients_) client.abort();
  return gate_.drained();
}

Task<> ControlSocket::accept_clients() {
  while (true) {
    io::Fd fd = co_await listener_.accept();
    if (!fd) break;
    if (clients_.size() >= kMaxClients) {
      clients_.front().abort();
      clients_.pop_front();
    }
    gate_.spawn(serve(std::move(fd)));
  }
}

Task<> ControlSocket::serve(io::Fd fd) {
  Client client(loop_, std::move(fd));
  clients_.push_back(client);
  io::Reader reader(client);
  std::string request = co_await read_line(reader);
  if (request.empty()) co_return;

  const std::string answer = co_await handler_(std::move(request));
  io::Writer writer(client);
  writer.add_copy(bytes_of(answer));
  writer.finish();
  co_await writer.run();
}

}  // namespace splaygate::admin
