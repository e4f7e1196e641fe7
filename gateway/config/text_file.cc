#include "gateway/config/text_file.h"

#include <fmt/core.h>

#include <boost/locale/encoding_utf.hpp>

#include "gateway/io/files.h"

namespace splaygate::config {
namespace {

using namespace std::string_view_literals;
namespace conv = boost::locale::conv;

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
  Result<std::string> text = io::read_small_file(path, limit, patience);
  if (!text) return text;
  text = decode(std::move(*text));
  if (!text) return Failure{fmt::format("cannot read {}: {}", path, text.reason())};
  constexpr std::string_view kMark = "\xef\xbb\xbf";
  while (text->starts_with(kMark)) text->erase(0, kMark.size());
  return text;
}

bool is_utf8(std::string_view text) {
  return conv::utf_to_utf<char>(text.data(), text.data() + text.size(), conv::skip).size() == text.size();
}

}  // namespace splaygate::config
