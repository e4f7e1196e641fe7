#include "tools/splayctl/client.h"

#include <fmt/core.h>

#include "gateway/io/listener.h"

namespace splaygate::ctl {
namespace {

constexpr timeval kPatience{150, 0};

std::string remedy_for(int error) {
  return error == EACCES ? "run splayctl as the daemon's user"
                         : "is it running? If it has another admin_socket, give that with --socket";
}

}  // namespace

Json ask_daemon(const std::string& socket_path, const Json& request) {
  const io::Fd fd = io::connect_to_path(socket_path);
  if (!fd) {
    const int error = errno;
    throw std::runtime_error(fmt::format("cannot reach splaygate at {}: {}; {}", socket_path,
                                         io::error_text(error), remedy_for(error)));
  }
  setsockopt(fd.get(), SOL_SOCKET, SO_RCVTIMEO, &kPatience, sizeof kPatience);
  const std::string line = request.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
  send(fd.get(), line.data(), line.size(), MSG_NOSIGNAL);

  std::string text;
  std::array<char, 4096> chunk{};
  for (ssize_t count = 0; (count = read(fd.get(), chunk.data(), chunk.size())) > 0;) {
    text.append(chunk.data(), static_cast<size_t>(count));
  }
  const Json answer = Json::parse(text, nullptr, false);
  if (answer.contains("result")) return answer["result"];
  if (answer.contains("error")) throw std::runtime_error(answer["error"].get<std::string>());
  throw std::runtime_error(fmt::format("splaygate at {} gave no answer; see its log", socket_path));
}

}  // namespace splaygate::ctl
