#include "gateway/config/defaults.h"

#include <pwd.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <cstdlib>

#include "base/text.h"

namespace splaygate::config {
namespace {

// The XDG specification has relative paths ignored.
std::string folder_from_environment(const char* variable) {
  const char* value = secure_getenv(variable);
  return value != nullptr && value[0] == '/' ? value : "";
}

std::string home_folder() {
  if (std::string home = folder_from_environment("HOME"); !home.empty()) return home;
  passwd entry{};
  passwd* user = nullptr;
  std::array<char, 16384> strings{};
  getpwuid_r(geteuid(), &entry, strings.data(), strings.size(), &user);
  return user != nullptr ? user->pw_dir : "";
}

}  // namespace

std::string default_admin_socket() {
  const std::string runtime = geteuid() == 0 ? "/run" : folder_from_environment("XDG_RUNTIME_DIR");
  return (runtime.empty() ? default_state_dir() : runtime + "/splaygate") + "/admin.sock";
}

std::string default_state_dir() {
  if (geteuid() == 0) return "/var/lib/splaygate";
  const std::string state = folder_from_environment("XDG_STATE_HOME");
  return (state.empty() ? home_folder() + "/.local/state" : state) + "/splaygate";
}

std::string default_node_name() {
  std::array<char, HOST_NAME_MAX + 1> host{};
  gethostname(host.data(), host.size() - 1);
  std::string name = lower_case(host.data());
  std::erase_if(
      name, [](char c) { return std::isalnum(static_cast<unsigned char>(c)) == 0 && c != '.' && c != '-'; });
  return name.empty() ? "localhost" : name;
}

}  // namespace splaygate::config
