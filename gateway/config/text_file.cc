#include "gateway/config/text_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>

#include <boost/locale/encoding_utf.hpp>

#include "base/text.h"
#include "gateway/io/fd.h"

namespace splaygate::config {
namespace {

using namespace std::string_view_literals;
namespace conv = boost::locale::conv;

// Opening a FIFO in the usual way would wait for ever for a writer.
Result<std::string> read_bytes(const std::string& path, uint64_t limit, Duration patience) {
  using std::chrono::steady_clock;
  const io::Fd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY));
  if (!fd) return Failure{io::error_text(errno)};
  const steady_clock::time_point deadline = steady_clock::now() + patience;
  std::string bytes(limit + 1, '\0');
  for (size_t size = 0; size < bytes.size();) {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - steady_clock::now());
    pollfd request{fd.get(), POLLIN, 0};
    const int ready = poll(&request, 1, std::max(0, static_cast<int>(left.count())));
    if (ready == 0)
      return Failure{"it is a pipe or a terminal, and did not end within " + format_duration(patience)};
    const ssize_t count = ready < 0 ? -1 : read(fd.get(), &bytes[size], bytes.size() - size);
    if (count == 0) return bytes.substr(0, size);
    if (count < 0 && errno != EINTR && errno != EAGAIN) return Failure{io::error_text(errno)};
    if (count > 0) size += static_cast<size_t>(count);
  }
  return Failure{"it is larger than " + format_size(limit)};
}

template <class Unit>
Result<std::string> from_units(std::string_view bytes, bool big_endian) {
  const Failure damaged{
      fmt::format("it starts as UTF-{}, but does not go on so; save it as UTF-8", 8 * sizeof(Unit))};
  if (bytes.size() % sizeof(Unit) != 0) return damaged;
  std::basic_string<Unit> units(bytes.size() / sizeof(Unit), 0);
  for (size_t at = 0; at < bytes.size(); ++at) {
    const size_t place = big_endian ? sizeof(Unit) - 1 - at % sizeof(Unit) : at % sizeof(Unit);
    units[at / sizeof(Unit)] |= static_cast<Unit>(uint32_t{static_cast<uint8_t>(bytes[at])} << (8 * place));
  }
  try {
    return conv::utf_to_utf<char>(units, conv::stop);
  } catch (const conv::conversion_error&) {
    return damaged;
  }
}

// By the mark, or else by the zeroes around a first character in ASCII (YAML 1.2, 5.2).
Result<std::string> decode(std::string bytes) {
  const auto has_at = [&](size_t at, std::string_view part) {
    return bytes.size() >= at && std::string_view(bytes).substr(at).starts_with(part);
  };
  if (has_at(0, "\0\0"sv)) return from_units<char32_t>(bytes, true);
  if (has_at(0, "\xff\xfe\0\0"sv) || has_at(1, "\0\0\0"sv)) return from_units<char32_t>(bytes, false);
  if (has_at(0, "\xfe\xff") || has_at(0, "\0"sv)) return from_units<char16_t>(bytes, true);
  if (has_at(0, "\xff\xfe") || has_at(1, "\0"sv)) return from_units<char16_t>(bytes, false);
  return bytes;
}

}  // namespace

Result<std::string> read_text_file(const std::string& path, uint64_t limit, Duration patience) {
  Result<std::string> text = read_bytes(path, limit, patience);
  if (text) text = decode(std::move(*text));
  if (!text) return Failure{fmt::format("cannot read {}: {}", path, text.reason())};
  constexpr std::string_view kMark = "\xef\xbb\xbf";
  while (text->starts_with(kMark)) text->erase(0, kMark.size());
  return text;
}

bool is_utf8(std::string_view text) {
  return conv::utf_to_utf<char>(text.data(), text.data() + text.size(), conv::skip).size() == text.size();
}

}  // namespace splaygate::config
