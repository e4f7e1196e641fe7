#include "blockcache/tier/generation.h"

#include <fmt/core.h>

#include <stdexcept>

#include "base/crc32c.h"
#include "base/hash.h"
#include "base/text.h"

namespace splaygate::tier {
namespace {

constexpr Duration kSavePatience = std::chrono::seconds(10);

struct Numbers {
  uint64_t generation = 0;
  uint64_t revision = 0;  // version 1 has none
};

std::string generation_text(Numbers numbers, int version = 2) {
  std::string digits = fmt::format("{:016x}", numbers.generation);
  if (version > 1) digits += fmt::format(" {:016x}", numbers.revision);
  return fmt::format("splaygate tier generation, version {}\n{} {:08x}\n", version, digits,
                     Crc32c().add(bytes_of(digits)).value());
}

std::optional<Numbers> parse_generation(std::string_view text) {
  const std::vector<std::string_view> words = split(text.substr(text.find('\n') + 1), ' ');
  if (words.size() < 2) return std::nullopt;
  const int version = words.size() == 2 ? 1 : 2;
  const Numbers numbers{parse_number(words[0], 16).value_or(0),
                        version == 1 ? 0 : parse_number(words[1], 16).value_or(0)};
  return generation_text(numbers, version) == text ? std::optional(numbers) : std::nullopt;
}

// One that cannot be read now may be readable at the next start, so it counts as damaged, not as missing.
std::optional<std::string> load_text(const StateFile& file) {
  try {
    return file.load();
  } catch (const std::runtime_error&) {
    return "";
  }
}

}  // namespace

Task<bool> raise_generation(StateFile& file) {
  const std::optional<std::string> text = load_text(file);
  if (!text) co_return true;
  const Numbers raised{parse_generation(*text).value_or(Numbers()).generation + 1};
  co_return co_await file.save(generation_text(raised));
}

Generation::Generation(Scheduler& scheduler, StateFile& file)
    : file_(file), saved_(scheduler), gate_(scheduler) {
  const std::optional<std::string> text = load_text(file);
  binding_ = text.has_value();
  if (const std::optional<Numbers> numbers = parse_generation(text.value_or(""))) {
    value_ = numbers->generation;
    revision_ = numbers->revision;
  }
}

Task<bool> Generation::renew(uint64_t nonce) {
  const uint64_t fresh = mix(nonce + mix(value_.value_or(0) + 1));
  const bool saved = co_await file_.save(generation_text({fresh, revision_}));
  if (saved) {
    value_ = fresh;
    binding_ = true;
  }
  co_return saved;
}

void Generation::advance(uint64_t revision) {
  if (raising_) return;
  revision_ = revision;
  unsaved_ = true;
  if (idle()) gate_.spawn(save_changes());
}

void Generation::raise() {
  if (!binding_ || (raising_ && !idle())) return;
  raising_ = unsaved_ = true;
  if (idle()) gate_.spawn(save_changes());
}

Task<> Generation::settled() {
  if (!idle()) co_await saved_.wait_for(kSavePatience);
}

Task<> Generation::save_changes() {
  while (std::exchange(unsaved_, false)) {
    const bool raises = raising_;
    const bool saved =
        co_await file_.save(generation_text({value_.value_or(0) + (raises ? 1 : 0), revision_}));
    if (saved && raises) binding_ = false;
  }
  saved_.notify();
}

}  // namespace splaygate::tier
