#include "tools/splayctl/client.h"

#include <fmt/core.h>

#include "gateway/config/defaults.h"
#include "gateway/io/listener.h"

namespace splaygate::ctl {
namespace {

constexpr const char* kSystemSocket = "/run/splaygate/admin.sock";

const char* remedy_for(int error) {
  return error == EACCES
             ? "run splayctl with sudo, or as the daemon's user"
             : "is it running? Start it, or if it has another admin_socket, give that with --socket";
}

bool is_absent(const char* path) { return access(path, F_OK) != 0 && errno == ENOENT; }

std::vector<std::string> names_in(const std::string& socket_path, const char* verb, const char* list) {
  const Json report = ask_daemon(socket_path, {{"verb", verb}}, std::chrono::seconds(2));
  std::vector<std::string> names;
  for (const Json& entry : report.at(list)) names.push_back(entry.at("name"));
  return names;
}

}  // namespace

std::string default_socket() {
  const std::string own = config::default_admin_socket();
  return is_absent(own.c_str()) && !is_absent(kSystemSocket) ? kSystemSocket : own;
}

Json ask_daemon(const std::string& socket_path, const Json& request, std::chrono::seconds patience) {
  const io::Fd fd = io::connect_to_path(socket_path);
  if (!fd) {
    const int error = errno;
    throw std::runtime_error(fmt::format("cannot reach splaygate at {}: {}; {}", socket_path,
                                         io::error_text(error), remedy_for(error)));
  }
  const timeval limit{patience.count(), 0};
  setsockopt(fd.get(), SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
  const std::string line = request.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
  send(fd.get(), line.data(), line.size(), MSG_NOSIGNAL);

  std::string text;
  std::array<char, 4096> chunk{};
  for (ssize_t count = 1; count > 0 || (count < 0 && errno == EINTR);) {
    count = read(fd.get(), chunk.data(), chunk.size());
    if (count > 0) text.append(chunk.data(), static_cast<size_t>(count));
    if (count < 0 && errno == EAGAIN) {
      throw std::runtime_error(fmt::format("splaygate at {} has not answered for {} s; see its log",
                                           socket_path, patience.count()));
    }
  }
  const Json answer = Json::parse(text, nullptr, false);
  if (answer.contains("result")) return answer["result"];
  if (answer.contains("error")) throw Refusal(answer["error"].get<std::string>());
  throw std::runtime_error(fmt::format("splaygate at {} gave no answer; see its log", socket_path));
}

std::vector<std::string> volume_names(const std::string& socket_path) {
  return names_in(socket_path, "stats", "volumes");
}

std::vector<std::string> node_names(const std::string& socket_path) {
  return names_in(socket_path, "chain show", "nodes");
}

}  // namespace splaygate::ctl
