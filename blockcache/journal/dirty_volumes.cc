#include "blockcache/journal/dirty_volumes.h"

#include <fmt/core.h>

#include <stdexcept>

#include "base/text.h"

namespace splaygate::journal {
namespace {

constexpr std::string_view kClaimsHeading = "splaygate journal state 1";

bool take_word(std::string_view& line, std::string_view word) {
  if (!line.starts_with(word)) return false;
  line.remove_prefix(word.size());
  return true;
}

bool take_number(std::string_view& line, uint64_t& out) {
  if (!take_word(line, " ")) return false;
  const std::string_view digits = line.substr(0, line.find(' '));
  const std::optional<uint64_t> number = parse_number(digits);
  line.remove_prefix(digits.size());
  out = number.value_or(0);
  return number.has_value();
}

std::optional<DirtyVolumes> parse_claims(std::string_view text) {
  // The last line shows that none is missing.
  std::vector<std::string_view> lines = split(trimmed(text), '\n');
  if (lines.size() < 3 || lines.front() != kClaimsHeading || lines.back() != "end") return std::nullopt;
  DirtyVolumes claims;
  if (!take_word(lines[1], "journal") || !take_number(lines[1], claims.journal) ||
      !take_number(lines[1], claims.revision)) {
    return std::nullopt;
  }
  for (size_t i = 2; i + 1 < lines.size(); ++i) {
    std::string_view line = lines[i];
    Claim claim;
    if (!take_word(line, "volume") || !take_number(line, claim.journal) || !take_number(line, claim.stream) ||
        !take_number(line, claim.revision) || !take_number(line, claim.destaged) ||
        !take_number(line, claim.doubted_from) || !take_word(line, " ")) {
      return std::nullopt;
    }
    claims.volumes.emplace(line, claim);
  }
  return claims;
}

}  // namespace

uint64_t DirtyVolumes::revision_of(uint64_t journal_id) const {
  uint64_t latest = journal == journal_id ? revision : 0;
  for (const auto& [name, claim] : volumes) {
    if (claim.journal == journal_id) latest = std::max(latest, claim.revision);
  }
  return latest;
}

std::string encode_claims(const DirtyVolumes& claims) {
  std::string text = fmt::format("{}\njournal {} {}\n", kClaimsHeading, claims.journal, claims.revision);
  for (const auto& [name, claim] : claims.volumes) {
    text += fmt::format("volume {} {} {} {} {} {}\n", claim.journal, claim.stream, claim.revision,
                        claim.destaged, claim.doubted_from, name);
  }
  return text + "end\n";
}

Result<DirtyVolumes> load_claims(const StateFile& file) {
  std::optional<std::string> text;
  try {
    text = file.load();
  } catch (const std::runtime_error& error) {
    return Failure{error.what()};
  }
  if (!text) return DirtyVolumes{};
  std::optional<DirtyVolumes> claims = parse_claims(*text);
  if (claims) return std::move(*claims);
  return Failure{fmt::format(
      "{} is damaged, or from a later release. Restore it, or remove it if the journal is the one last used",
      file.location())};
}

Result<std::vector<std::string>> claimed_volumes(const StateFile& file) {
  const Result<DirtyVolumes> claims = load_claims(file);
  if (!claims) return claims.failure();
  std::vector<std::string> names;
  for (const auto& [name, claim] : claims->volumes) names.push_back(name);
  return names;
}

}  // namespace splaygate::journal
