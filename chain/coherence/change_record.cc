#include "chain/coherence/change_record.h"

#include <fmt/format.h>

#include "base/crc32c.h"
#include "base/text.h"

namespace splaygate::chain {
namespace {

constexpr std::string_view kOpenRegion = "open";

std::string first_line_of_record() {
  return fmt::format("splaygate change log, version {}", ChangeRecord::kVersion);
}

std::string seal_of(std::string_view body) {
  return fmt::format("{:08x}\n", Crc32c().add(bytes_of(body)).value());
}

std::optional<std::vector<uint64_t>> numbers_in(std::string_view line) {
  std::vector<uint64_t> numbers;
  for (const std::string_view word : split(line, ' ')) {
    const std::optional<uint64_t> number = parse_number(word, 16);
    if (!number) return std::nullopt;
    numbers.push_back(*number);
  }
  return numbers;
}

bool parse_regions(std::string_view line, ChangeRecord& record) {
  size_t region = 0;
  for (const std::string_view word : split(line, ' ')) {
    const std::vector<std::string_view> parts = split(word, '*');
    if (parts.size() != 2) return false;
    const std::optional<uint64_t> count = parse_number(parts[0], 16);
    const std::optional<uint64_t> change = parts[1] == kOpenRegion ? 0 : parse_number(parts[1], 16);
    if (!count || !change || *count > ChangeRecord::kRegions - region) return false;
    for (const size_t end = region + *count; region < end; ++region) {
      record.open[region] = parts[1] == kOpenRegion;
      record.last_change[region] = *change;
    }
  }
  return region == ChangeRecord::kRegions;
}

}  // namespace

std::optional<ChangeRecord> ChangeRecord::parse(std::string_view text) {
  const std::string_view body = text.substr(0, text.size() - std::min(text.size(), seal_of({}).size()));
  const std::vector<std::string_view> lines = split(body, '\n');
  if (text.substr(body.size()) != seal_of(body) || lines.size() < 4 || lines[0] != first_line_of_record())
    return std::nullopt;
  const std::optional<std::vector<uint64_t>> head = numbers_in(lines[1]);
  const std::optional<std::vector<uint64_t>> log_ids = numbers_in(lines[2]);
  if (!head || head->size() != 5 || (*head)[3] == 0 || (*head)[3] > kMaxVolumeBytes / kRegions || !log_ids)
    return std::nullopt;
  ChangeRecord record{(*head)[0], (*head)[1], (*head)[2], (*head)[3], (*head)[4], *log_ids, {}};
  return parse_regions(lines[3], record) ? std::optional(record) : std::nullopt;
}

std::string ChangeRecord::text() const {
  std::vector<std::string> words;
  for (size_t first = 0, end = 0; first < kRegions; first = end) {
    while (end < kRegions && open[end] == open[first] &&
           (open[first] || last_change[end] == last_change[first]))
      ++end;
    words.push_back(
        fmt::format("{:x}*{}", end - first,
                    open[first] ? std::string(kOpenRegion) : fmt::format("{:x}", last_change[first])));
  }
  const std::string body =
      fmt::format("{}\n{:x} {:x} {:x} {:x} {:x}\n{:x}\n{}\n", first_line_of_record(), series, founded,
                  generation, region_bytes, first_change, fmt::join(log_ids, " "), fmt::join(words, " "));
  return body + seal_of(body);
}

ChangeRecord::Regions ChangeRecord::regions_of(Extent range) const {
  if (range.empty()) return {};
  const size_t first = region_of(range.offset);
  return ~Regions() >> (kRegions - 1 - (region_of(range.end() - 1) - first)) << first;
}

Extent ChangeRecord::extent_of(size_t region) const {
  const Extent rest = kWholeVolume.from(region * region_bytes);
  return region + 1 < kRegions ? rest.first(region_bytes) : rest;
}

}  // namespace splaygate::chain
