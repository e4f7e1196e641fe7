#pragma once

// JSON as etcd writes it, and as splaygate keeps it there.

#include <nlohmann/json.hpp>

#include "base/result.h"

namespace splaygate::etcd {

using Json = nlohmann::json;

std::string to_base64(std::string_view bytes);
std::string text_of(const Json& json);

// etcd leaves out what is zero or empty, and puts 64-bit numbers in quotes. These give zero or nothing for a
// member that is missing, and throw std::exception for one of another kind.
const Json& member_of(const Json& object, const char* key);
uint64_t number_in(const Json& object, const char* key);
std::string bytes_in(const Json& object, const char* key);

// For what splaygate has stored. Throws std::exception unless the member is a whole number from 0 to
// `highest`.
uint64_t stored_number(const Json& object, const char* key, uint64_t highest = UINT64_MAX);
// What the JSON library or a reader has thrown, for an operator.
std::string reason_of(const std::exception& error);

// What `read` makes of a stored object with this "version". A failure goes on from "it", as in "is damaged".
template <class Read>
auto read_stored(const std::string& text, uint64_t version, Read read) -> Result<decltype(read(Json()))> {
  const Json json = Json::parse(text, nullptr, false);
  if (!json.is_object()) return Failure{"is damaged: it is not a JSON object"};
  try {
    const uint64_t found = stored_number(json, "version");
    if (found > version)
      return Failure{"has version " + std::to_string(found) + ", from a later release of splaygate"};
    if (found == 0) return Failure{"is damaged: its version is 0"};
    return read(json);
  } catch (const std::exception& error) {
    return Failure{"is damaged: " + reason_of(error)};
  }
}

}  // namespace splaygate::etcd
