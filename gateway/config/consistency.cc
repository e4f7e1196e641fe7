#include "gateway/config/consistency.h"

#include <fmt/core.h>

#include <charconv>

#include "base/text.h"

namespace splaygate::config {
namespace {

using namespace std::chrono_literals;

double read_real(const Value& value, double lowest, double highest) {
  const std::string text = value.text();
  double number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size() || std::isnan(number) || number < lowest ||
      number > highest)
    value.fail(fmt::format("'{}' is not a number from {} to {}", text, lowest, highest));
  return number;
}

bool is_automatic(const Value& value) { return lower_case(value.text()) == "auto"; }

void read_poll(const Value& value, blockcache::Consistency& consistency) {
  const Section section = value.section({"alpha", "floor"});
  if (const Value* alpha = section.find("alpha")) consistency.alpha = read_real(*alpha, 0, 100);
  const Value* floor = section.find("floor");
  if (floor == nullptr || is_automatic(*floor)) return;
  consistency.floor = floor->duration(50ms, 24h * 365);
  if (*consistency.floor > consistency.ttl)
    floor->fail(fmt::format("it is above the ceiling, which is 'ttl': {}", format_duration(consistency.ttl)));
}

blockcache::Usefulness read_usefulness(const Value& value) {
  const Section section = value.section({"refresh", "minimum", "age_weight", "age_exponent", "local_cost"});
  blockcache::Usefulness rule;
  if (const Value* refresh = section.find("refresh")) rule.refresh = refresh->boolean();
  if (const Value* minimum = section.find("minimum")) rule.minimum = read_real(*minimum, 0, 1000);
  if (const Value* weight = section.find("age_weight")) rule.age_weight = read_real(*weight, -1e9, 1e9);
  if (const Value* exponent = section.find("age_exponent")) rule.age_exponent = read_real(*exponent, 0, 10);
  if (const Value* cost = section.find("local_cost"); cost != nullptr && !is_automatic(*cost))
    rule.local_cost = read_real(*cost, 0.001, 1);
  return rule;
}

}  // namespace

void read_consistency(const Section& section, VolumeSettings& volume) {
  blockcache::Consistency& consistency = volume.consistency;
  if (const Value* kind = section.find("consistency")) {
    consistency.kind =
        static_cast<blockcache::Consistency::Kind>(kind->choice(blockcache::kConsistencyNames));
    if (consistency.expires() && !volume.read_only)
      kind->fail("it is for a disk that is written elsewhere, and needs 'read_only: true'");
  }
  if (const Value* ttl = section.find("ttl")) consistency.ttl = ttl->duration(1s, 24h * 365);
  if (const Value* poll = section.find("poll")) read_poll(*poll, consistency);
  if (const Value* usefulness = section.find("usefulness")) volume.usefulness = read_usefulness(*usefulness);
}

blockcache::Consistency consistency_of(const VolumeSettings& volume) {
  blockcache::Consistency consistency = volume.consistency;
  if (std::none_of(volume.origin.begin(), volume.origin.end(),
                   [](const auto& part) { return part.ttl.has_value(); }))
    return consistency;
  for (const OriginPart& part : volume.origin)
    consistency.part_ttls.push_back(part.ttl.value_or(consistency.ttl));
  return consistency;
}

}  // namespace splaygate::config
