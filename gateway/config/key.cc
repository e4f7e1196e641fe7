#include "gateway/config/key.h"

#include <filesystem>

namespace splaygate::config {

std::string in_quotes(std::string_view text) {
  std::string out = "\"";
  for (const char c : text) {
    if (c == '"' || c == '\\') out += '\\';
    out += static_cast<uint8_t>(c) < ' ' ? fmt::format("\\x{:02x}", static_cast<int>(c)) : std::string(1, c);
  }
  return out + '"';
}

std::string path_in_quotes(const std::string& path) {
  return path.empty() ? path : in_quotes(std::filesystem::absolute(path).string());
}

std::string exact_size(uint64_t bytes) {
  constexpr std::array kUnits{"B", "KiB", "MiB", "GiB", "TiB"};
  size_t unit = 0;
  for (; bytes % 1024 == 0 && unit + 1 < kUnits.size(); ++unit) bytes /= 1024;
  return fmt::format("{}{}", bytes, kUnits[unit]);
}

std::string exact_duration(Duration duration) {
  const std::chrono::duration<double, std::milli> milliseconds = duration;
  if (duration % std::chrono::seconds(1) != Duration::zero())
    return fmt::format("{}ms", milliseconds.count());
  return fmt::format("{}s", duration / std::chrono::seconds(1));
}

std::string show_chap(const iscsi::ChapAccounts& accounts) {
  std::string out;
  for (const iscsi::ChapAccount& chap : accounts) {
    const std::string mutual =
        chap.mutual_user.empty()
            ? ""
            : fmt::format(", mutual_user: {}, mutual_secret: HIDDEN-TOO", in_quotes(chap.mutual_user));
    out += fmt::format("{}{{user: {}, secret: HIDDEN{}}}", out.empty() ? "" : ", ", in_quotes(chap.user),
                       mutual);
  }
  return accounts.size() > 1 ? '[' + out + ']' : out;
}

}  // namespace splaygate::config
