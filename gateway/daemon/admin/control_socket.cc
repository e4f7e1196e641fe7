#include "gateway/daemon/admin/control_socket.h"

#include <filesystem>

#include "gateway/io/files.h"

namespace splaygate::admin {
namespace {

constexpr size_t kMaxClients = 32;

std::string with_folder_made(const std::string& path) {
  io::make_private_folder(std::filesystem::absolute(path).parent_path(), "the admin socket's folder");
  return path;
}

size_t length_of_line(std::string_view text) { return text.find('\n'); }

}  // namespace

ControlSocket::ControlSocket(io::Loop& loop, const std::string& path, Handler handler)
    : handler_(std::move(handler)),
      server_(loop, with_folder_made(path), length_of_line,
              [this](std::string line) { return answer(std::move(line)); }, {.clients = kMaxClients}) {}

Task<io::RequestServer::Answer> ControlSocket::answer(std::string line) {
  io::RequestServer::Answer answer;
  if (!line.empty()) answer.body = co_await handler_(std::move(line));
  co_return answer;
}

}  // namespace splaygate::admin
