#include <fmt/core.h>

#include "tools/splayctl/actions.h"
#include "tools/splayctl/cells.h"

namespace splaygate::ctl {
namespace {

Json luns_of(const Json& status, const Json& volume) {
  Json luns = Json::array();
  for (const Json& target : status.at("targets")) {
    for (const Json& lun : target.at("luns")) {
      if (lun.at("volume") == volume) luns.push_back(cell(target.at("iqn")) + '/' + cell(lun.at("lun")));
    }
  }
  return luns;
}

}  // namespace

Json list_volumes(const std::string& socket_path) {
  const Json status = ask_daemon(socket_path, {{"verb", "status"}});
  const Json stats = ask_daemon(socket_path, {{"verb", "stats"}});
  Json volumes = Json::array();
  for (const Json& figures : stats.at("volumes")) {
    const Json& name = figures.at("name");
    Json own = entry_named(status.at("volumes"), name);
    if (own.is_null()) own = {{"state", kForOtherNodes}, {"dirty_bytes", 0}, {"dirty_age_seconds", 0}};
    Json& volume = volumes.emplace_back(Json{{"name", name}});
    for (const char* field :
         {"state", "size_bytes", "mode", "read_only", "dirty_bytes", "dirty_age_seconds", "origin"})
      volume[field] = own[field];
    volume["hit_percent"] =
        figures.at("served").at("reads").at("requests") == 0 ? Json() : figures.at("hit_percent");
    volume["home"] = own["chain"]["home"];
    volume["luns"] = luns_of(status, name);
  }
  return {{"volumes", volumes}};
}

}  // namespace splaygate::ctl
