#include "gateway/tier/generation.h"

#include <fmt/core.h>

#include <stdexcept>

#include "base/hash.h"
#include "base/text.h"
#include "gateway/io/crc32c.h"

namespace splaygate::tier {
namespace {

constexpr std::string_view kFirstLine = "splaygate tier generation, version 1\n";
constexpr Duration kSavePatience = std::chrono::seconds(10);

std::string generation_text(uint64_t generation) {
  const std::string digits = fmt::format("{:016x}", generation);
  return fmt::format("{}{} {:08x}\n", kFirstLine, digits, io::Crc32c().add(bytes_of(digits)).value());
}

std::optional<uint64_t> parse_generation(std::string_view text) {
  if (!text.starts_with(kFirstLine)) return std::nullopt;
  const std::optional<uint64_t> number = parse_number(text.substr(kFirstLine.size(), 16), 16);
  return number && generation_text(*number) == text ? number : std::nullopt;
}

// One that cannot be read now may be readable at the next start, so it counts as damaged, not as missing.
std::optional<std::string> load_text(const Document& document) {
  try {
    return document.load();
  } catch (const std::runtime_error&) {
    return "";
  }
}

}  // namespace

Task<bool> raise_generation(Document& document) {
  const std::optional<std::string> text = load_text(document);
  if (!text) co_return true;
  const bool saved = co_await document.save(generation_text(parse_generation(*text).value_or(0) + 1));
  co_return saved;
}

Generation::Generation(Scheduler& scheduler, Document& document)
    : document_(document), saved_(scheduler), gate_(scheduler) {
  const std::optional<std::string> text = load_text(document);
  binding_ = text.has_value();
  if (text) value_ = parse_generation(*text);
}

Task<bool> Generation::renew(uint64_t nonce) {
  const uint64_t fresh = mix(nonce + mix(value_.value_or(0) + 1));
  const bool saved = co_await document_.save(generation_text(fresh));
  if (saved) {
    value_ = fresh;
    binding_ = true;
  }
  co_return saved;
}

void Generation::raise() {
  if (binding_ && idle()) gate_.spawn(save_raised());
}

Task<> Generation::settled() {
  if (!idle()) co_await saved_.wait_for(kSavePatience);
}

Task<> Generation::save_raised() {
  const bool saved = co_await document_.save(generation_text(value_.value_or(0) + 1));
  if (saved) binding_ = false;
  saved_.notify();
}

}  // namespace splaygate::tier
