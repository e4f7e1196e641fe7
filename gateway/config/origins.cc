#include "gateway/config/origins.h"

#include <fmt/core.h>

#include <filesystem>

#include "base/text.h"
#include "gateway/config/credentials.h"
#include "gateway/config/fields.h"
#include "gateway/config/key.h"

namespace splaygate::config {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxOriginParts = 64;

// The keys that say more about a location. Each may be null.
struct PartKeys {
  const Value* chap;
  const Value* sector_size;
};

bool takes_chap(const OriginPart& part) { return part.url() != nullptr && part.url()->chap.user.empty(); }
bool takes_sector_size(const OriginPart& part) {
  return part.file() != nullptr && part.file()->sector_bytes == 0;
}

// A key is for the parts that have no value of their own, and there must be one.
void apply_keys(PartKeys keys, std::span<OriginPart> parts) {
  const auto any = [&](auto holds) { return std::any_of(parts.begin(), parts.end(), holds); };
  if (keys.sector_size != nullptr && !any(takes_sector_size)) {
    keys.sector_size->fail(any([](const OriginPart& part) { return part.file() != nullptr; })
                               ? "each file has a sector size of its own already"
                               : "an iSCSI origin has its own sector size");
  }
  if (keys.chap != nullptr && !any(takes_chap)) {
    keys.chap->fail(any([](const OriginPart& part) { return part.url() != nullptr; })
                        ? "the origin's URL has credentials already"
                        : "the origin is a file, which takes no login");
  }
  // Once, since the secret may come from a pipe.
  const Chap chap = keys.chap != nullptr ? read_chap(*keys.chap) : Chap();
  constexpr std::array<std::string_view, 2> kSizes{"512", "4096"};
  for (OriginPart& part : parts) {
    if (takes_chap(part)) {
      auto& url = std::get<origin::IscsiUrl>(part.location);
      url.chap = chap.initiator;
      url.mutual_chap = chap.target;
    }
    if (keys.sector_size != nullptr && takes_sector_size(part))
      std::get<FileLocation>(part.location).sector_bytes = keys.sector_size->choice(kSizes) == 0 ? 512 : 4096;
  }
}

OriginPart read_location(const Value& value, bool warns) {
  if (!looks_like_url(value.text())) return {FileLocation{value.path()}};
  const Warn warn = warns ? value.warner() : [](std::string_view) {};
  return {value.check(parse_origin_url(value.text(), warn))};
}

OriginPart read_part(const Value& value, bool warns, bool is_alone) {
  if (!value.is_mapping()) return read_location(value, warns);
  const Section section = value.section_with_secrets({"location", "chap", "sector_size", "size", "ttl"});
  OriginPart part = read_location(section.require("location"), warns);
  apply_keys({section.find("chap"), section.find("sector_size")}, {&part, 1});
  if (const Value* size = section.find("size")) {
    if (is_alone) size->fail("only a part among several can have one");
    part.bytes = size->check(parse_size(size->text()));
    if (part.bytes == 0 || part.bytes % 512 != 0)
      size->fail("it must be a whole number of sectors, and not 0");
  }
  if (const Value* ttl = section.find("ttl")) part.ttl = ttl->duration(1s, 24h * 365);
  return part;
}

std::vector<OriginPart> read_parts(const Section& section, bool warns) {
  const Value& value = section.require("origin");
  const std::vector<Value> items = value.is_list() ? value.list() : std::vector<Value>{value};
  if (items.empty() || items.size() > kMaxOriginParts)
    value.fail(fmt::format("the list must have from 1 to {} parts", kMaxOriginParts));
  std::vector<OriginPart> parts;
  for (const Value& item : items) {
    OriginPart part = read_part(item, warns, items.size() == 1);
    for (const OriginPart& earlier : parts) {
      if (is_same_place(earlier, part)) item.fail("this disk is in the list already");
    }
    parts.push_back(std::move(part));
  }
  apply_keys({section.find("origin_chap"), section.find("sector_size")}, parts);
  return parts;
}

// Its location, and then keys with their values. An origin of one part has them beside the volume's own.
std::vector<std::string> show_part(const OriginPart& part, std::string_view chap_key) {
  const origin::IscsiUrl* url = part.url();
  std::vector<std::string> keys{url != nullptr ? in_quotes(url->text()) : path_in_quotes(part.file()->path)};
  if (url != nullptr && !url->chap.user.empty())
    keys.push_back(
        fmt::format("{}: {}", chap_key, show_chap({{url->chap.user, {}, url->mutual_chap.user, {}}})));
  if (url == nullptr && part.file()->sector_bytes > 0)
    keys.push_back(fmt::format("sector_size: {}", part.file()->sector_bytes));
  if (part.bytes > 0) keys.push_back("size: " + exact_size(part.bytes));
  if (part.ttl) keys.push_back("ttl: " + exact_duration(*part.ttl));
  return keys;
}

}  // namespace

std::string show_origin(const std::vector<OriginPart>& parts) {
  if (parts.size() == 1 && !parts[0].ttl)
    return fmt::format("{}", fmt::join(show_part(parts[0], "origin_chap"), "\n    "));
  std::string out;
  for (const OriginPart& part : parts)
    out += fmt::format("\n      - {{location: {}}}", fmt::join(show_part(part, "chap"), ", "));
  return out;
}

void read_origin(const Section& section, const std::string& node, VolumeSettings& volume) {
  const bool listed = volume.may_be_home(node);
  try {
    volume.origin = read_parts(section, listed);
  } catch (const Error& error) {
    if (listed) throw;
    volume.origin_fault = error.what();
  }
}

bool is_same_place(const OriginPart& a, const OriginPart& b) {
  if (a.url() != nullptr && b.url() != nullptr) return a.url()->is_same_lun(*b.url());
  return a.file() != nullptr && b.file() != nullptr &&
         std::filesystem::path(a.file()->path).lexically_normal() ==
             std::filesystem::path(b.file()->path).lexically_normal();
}

bool have_same_origin(const VolumeSettings& a, const VolumeSettings& b) {
  return std::equal(a.origin.begin(), a.origin.end(), b.origin.begin(), b.origin.end(), is_same_place);
}

bool share_a_disk(const VolumeSettings& a, const VolumeSettings& b) {
  return std::find_first_of(a.origin.begin(), a.origin.end(), b.origin.begin(), b.origin.end(),
                            is_same_place) != a.origin.end();
}

}  // namespace splaygate::config
