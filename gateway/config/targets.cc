#include "gateway/config/targets.h"

#include <fmt/core.h>

#include "gateway/config/credentials.h"
#include "gateway/config/fields.h"
#include "gateway/config/key.h"
#include "gateway/scsi/client.h"

namespace splaygate::config {
namespace {

constexpr size_t kMaxTargets = 256;

std::string read_exported_volume(const Value& value, const Settings& settings) {
  std::string name = value.text();
  std::vector<std::string_view> names;
  for (const VolumeSettings& listed : settings.volumes) {
    names.emplace_back(listed.name);
    if (listed.name != name) continue;
    if (!listed.owner.empty() && !listed.may_own(settings.node))
      value.fail(
          fmt::format("node {} is the owner of volume {}, and no other may export it", listed.owner, name));
    if (!listed.nodes.empty() && std::ranges::count(listed.nodes, settings.node) == 0 &&
        !listed.may_own(settings.node) && !listed.may_be_home(settings.node))
      value.fail(fmt::format("this node, {}, is not among the 'nodes' of volume {}", settings.node, name));
    return name;
  }
  value.fail(fmt::format("there is no volume '{}'{}", name, suggestion(name, names)));
}

LunSettings read_lun(const Value& value, const Settings& settings) {
  if (!value.is_mapping()) return {read_exported_volume(value, settings)};
  const Section section = value.section({"volume", "read_only"});
  const Value* read_only = section.find("read_only");
  return {read_exported_volume(section.require("volume"), settings),
          read_only != nullptr && read_only->boolean()};
}

std::map<uint16_t, LunSettings> read_luns(const Value& value, const Settings& settings) {
  std::map<uint16_t, LunSettings> luns;
  for (const auto& [number, lun] : value.entries()) {
    if (!luns.emplace(number.number(0, scsi::kMaxLun), read_lun(lun, settings)).second)
      lun.fail("the LUN is given twice");
  }
  if (luns.empty()) value.fail("a target needs a LUN, as in {0: VOLUME}");
  return luns;
}

TargetSettings read_target(const Value& value, const Settings& settings) {
  const Section section = value.section({"iqn", "luns", "allow", "chap"});
  const Value& iqn = section.require("iqn");
  TargetSettings target{
      iqn.check(parse_iscsi_name(iqn.text())), read_luns(section.require("luns"), settings), {}};
  for (const TargetSettings& other : settings.targets) {
    if (other.iqn == target.iqn) iqn.fail("another target has this name");
  }

  if (const Value* chap = section.find("chap")) target.chap = read_target_chap(*chap, settings);
  if (const Value* allow = section.find("allow")) {
    std::vector<std::string> entries;
    for (const Value& entry : allow->list()) {
      entries.push_back(entry.text());
      entry.check(parse_access_list({entry.text()}));
    }
    target.access = allow->check(parse_access_list(entries));
  } else if (const io::Address* exposed = first_exposed(settings.listen);
             exposed != nullptr && target.chap.empty()) {
    value.fail(fmt::format("a target on {} needs 'allow' (its networks and initiators, or [any]) or 'chap'",
                           exposed->text()));
  }
  return target;
}

}  // namespace

void read_targets(const Value& value, Settings& settings) {
  const std::vector<Value> items = value.list();
  if (items.size() > kMaxTargets) value.fail(fmt::format("there can be at most {}", kMaxTargets));
  for (const Value& item : items) settings.targets.push_back(read_target(item, settings));
}

std::string show_targets(const std::vector<TargetSettings>& targets) {
  std::string out;
  for (const TargetSettings& target : targets) {
    out += fmt::format("\n  - iqn: {}\n    luns:", in_quotes(target.iqn));
    for (const auto& [number, lun] : target.luns)
      out += fmt::format("\n      {}: {{volume: {}, read_only: {}}}", number, in_quotes(lun.volume),
                         lun.read_only);
    std::vector<std::string> allowed = target.access.network_names;
    allowed.insert(allowed.end(), target.access.initiators.begin(), target.access.initiators.end());
    out += "\n    allow: " + (allowed.empty() ? "[any]" : list_in_quotes(allowed));
    if (!target.chap.empty()) out += "\n    chap: " + show_chap(target.chap);
  }
  return out;
}

}  // namespace splaygate::config
