#pragma once

#include <regex>
#include <set>

#include "tools/rig/files.h"

namespace splaygate::test {

inline std::string project_path(const std::string& name) { return SPLAYGATE_SOURCE_DIR "/" + name; }
inline std::string project_file(const std::string& name) { return rig::read_text(project_path(name)); }

// The first group of each match.
inline std::set<std::string> all_matches(const std::string& text, const std::string& pattern) {
  const std::regex expression(pattern);
  std::set<std::string> found;
  for (std::sregex_iterator match(text.begin(), text.end(), expression); match != std::sregex_iterator();
       ++match)
    found.insert((*match)[1]);
  return found;
}

}  // namespace splaygate::test
