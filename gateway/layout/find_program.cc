#include <filesystem>

#include "gateway/layout/helpers.h"

// From the folder of the installed daemon, so that an installation can be moved.
#ifndef SPLAYGATE_LIBEXEC
#define SPLAYGATE_LIBEXEC "../libexec/splaygate"
#endif

namespace splaygate::layout {

std::string find_program() {
  std::error_code ignored;
  const std::filesystem::path folder = std::filesystem::read_symlink("/proc/self/exe", ignored).parent_path();
  // Never a relative path, which would run whatever lies in the working folder.
  const std::filesystem::path beside = "/" / folder / "splaylayout";
  if (std::filesystem::exists(beside, ignored)) return beside;
  return ("/" / folder / SPLAYGATE_LIBEXEC / "splaylayout").lexically_normal();
}

}  // namespace splaygate::layout
