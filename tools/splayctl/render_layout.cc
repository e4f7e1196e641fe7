#include <fmt/core.h>

#include "tools/splayctl/cells.h"
#include "tools/splayctl/render.h"

namespace splaygate::ctl {
namespace {

std::string hints_cell(const Json& region) {
  if (!region.at("problem").is_null()) return "none: " + cell(region.at("problem"));
  if (region.at("understood") == false) return "none";
  if (region.at("files") == 0) return "yes";
  return fmt::format("yes, {} files{}", cell(region.at("files")),
                     region.at("mapped") == true ? "" : " so far");
}

}  // namespace

std::string render_layout(const Json& layout) {
  Table table({"REGION", "IN", "OFFSET", "SIZE", "FORMAT", "LABEL", "HINTS"});
  for (const Json& region : layout.at("regions")) {
    table.add({cell(region.at("name")), cell(region.at("parent")), size_cell(region.at("offset")),
               size_cell(region.at("bytes")), cell(region.at("format")), cell(region.at("label")),
               hints_cell(region)});
  }
  return table.text();
}

}  // namespace splaygate::ctl
