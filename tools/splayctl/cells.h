#pragma once

// JSON values as people read them.

#include "base/text.h"
#include "tools/splayctl/client.h"

namespace splaygate::ctl {

inline std::string cell(const Json& value) {
  if (value.is_null() || (value.is_array() && value.empty())) return "-";
  if (!value.is_array()) return value.is_string() ? value.get<std::string>() : value.dump();
  std::string list;
  for (const Json& item : value) list += (list.empty() ? "" : ", ") + cell(item);
  return list;
}

inline std::string size_cell(const Json& bytes) {
  return bytes.is_null() ? "-" : format_size(bytes.get<uint64_t>());
}
inline std::string percent_cell(const Json& percent) { return percent.is_null() ? "-" : cell(percent) + '%'; }

inline std::string time_cell(const Json& microseconds) {
  return microseconds.is_null()
             ? "-"
             : format_duration(Duration(static_cast<int64_t>(microseconds.get<double>() * 1000)));
}

}  // namespace splaygate::ctl
