#pragma once

// JSON values as people read them.

#include <fmt/core.h>

#include <array>

#include "base/table.h"
#include "base/text.h"
#include "tools/splayctl/client.h"

namespace splaygate::ctl {

// The state of a volume that is not in this node's file.
inline constexpr const char* kForOtherNodes = "for-others";

// Of a field that a daemon of an earlier release lacks: null then. One may be running still after an upgrade.
inline Json newer(const Json& object, const char* field) {
  return object.is_object() ? object.value(field, Json()) : Json();
}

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

inline std::string seconds_cell(const Json& seconds) {
  return seconds.is_null() ? "-" : format_duration(std::chrono::seconds(seconds.get<int64_t>()));
}

inline std::string source_cell(const Json& source) {
  return cell(source.at("level")) + (source.at("node").is_null() ? "" : ' ' + cell(source.at("node")));
}

inline std::string rate_cell(const Json& bytes_per_second) {
  return bytes_per_second.is_null() ? "-" : format_rate(bytes_per_second.get<uint64_t>());
}

inline std::string dirty_cell(const Json& volume) {
  if (volume.value("dirty_bytes", uint64_t{0}) == 0) return "-";
  const auto blanked = volume.value("dirty_blanked_bytes", uint64_t{0});
  return fmt::format("{}{} for {} s", size_cell(volume.at("dirty_bytes")),
                     blanked == 0 ? "" : fmt::format(" and {} to blank", format_size(blanked)),
                     cell(volume.at("dirty_age_seconds")));
}

// Of a time as the reports have it.
inline std::string date_cell(const Json& time) {
  return cell(time).substr(0, std::string_view("2027-01-31").size());
}

// Of a peer or a link.
inline std::string security_cell(const Json& link) {
  const Json key = newer(link, "key");
  const Json file = newer(link, "key_file");
  return cell(newer(link, "secured_by")) + (key.is_null() ? "" : ' ' + cell(key)) +
         (file.is_null() ? "" : " in " + cell(file));
}

inline constexpr std::array<const char*, 2> kDirections{"sent", "received"};

inline std::string link_cell(const Json& link, std::string_view direction) {
  return (direction == "sent" ? "to " : "from ") +
         (link.at("peer").is_null() ? "origin of " + cell(link.at("volume")) : cell(link.at("peer")));
}

// Of a link in `status`. Pings and leases do not count.
inline bool has_carried_data(const Json& link) {
  for (const char* direction : kDirections) {
    for (const auto& used : link.at(direction).at("used_bytes").items()) {
      if (used.key() != "control" && used.value() != 0) return true;
    }
  }
  return false;
}

// Names tend to differ at their ends, so it is the middle that goes.
inline std::string squeezed(const std::string& name, size_t width) {
  if (name.size() <= width) return name;
  return name.substr(0, width / 2) + '~' + name.substr(name.size() - (width - width / 2 - 1));
}

inline std::string paragraph(const Table& table) { return table.empty() ? "" : '\n' + table.text(); }

// The entry of that name in a list, or null.
inline Json entry_named(const Json& list, const Json& name) {
  for (const Json& entry : list) {
    if (entry.at("name") == name) return entry;
  }
  return {};
}

}  // namespace splaygate::ctl
