#include "gateway/etcd/json.h"

#include <fmt/core.h>
#include <openssl/evp.h>

#include "base/text.h"

namespace splaygate::etcd {

std::string to_base64(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4 + 1, '\0');
  EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                  reinterpret_cast<const unsigned char*>(bytes.data()), static_cast<int>(bytes.size()));
  text.pop_back();
  return text;
}

std::string text_of(const Json& json) { return json.dump(-1, ' ', false, Json::error_handler_t::replace); }

const Json& member_of(const Json& object, const char* key) {
  static const Json kNothing;
  const auto found = object.find(key);
  return found != object.end() ? *found : kNothing;
}

uint64_t number_in(const Json& object, const char* key) {
  const Json& member = member_of(object, key);
  if (member.is_null()) return 0;
  if (!member.is_string()) return member.get<uint64_t>();
  const auto& text = member.get_ref<const std::string&>();
  // Leases have signed numbers.
  const std::optional<uint64_t> size = parse_number(text.substr(text.starts_with('-') ? 1 : 0));
  if (!size) throw std::runtime_error(fmt::format("'{}' is not a number", key));
  return text.starts_with('-') ? 0 - *size : *size;
}

std::string bytes_in(const Json& object, const char* key) {
  const Json& member = member_of(object, key);
  if (member.is_null()) return {};
  const auto& text = member.get_ref<const std::string&>();
  std::string bytes(text.size(), '\0');
  const int size =
      EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                      reinterpret_cast<const unsigned char*>(text.data()), static_cast<int>(text.size()));
  const int padding = (text.ends_with("==") ? 1 : 0) + (text.ends_with('=') ? 1 : 0);
  if (size < padding) throw std::runtime_error(fmt::format("'{}' is not in base64", key));
  bytes.resize(static_cast<size_t>(size - padding));
  return bytes;
}

uint64_t stored_number(const Json& object, const char* key, uint64_t highest) {
  const Json& member = object.at(key);
  if (!member.is_number_unsigned() || member.get<uint64_t>() > highest)
    throw std::runtime_error(fmt::format("'{}' is not a whole number from 0 to {}", key, highest));
  return member.get<uint64_t>();
}

std::string reason_of(const std::exception& error) {
  constexpr size_t kMaxReasonBytes = 300;
  std::string_view text = error.what();
  if (text.starts_with("[json.")) text.remove_prefix(text.find(' ') + 1);
  return printable(text.substr(0, kMaxReasonBytes));
}

}  // namespace splaygate::etcd
