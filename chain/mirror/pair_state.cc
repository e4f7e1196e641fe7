#include "chain/mirror/pair_state.h"

#include <fmt/format.h>

#include "base/text.h"

namespace splaygate::chain {
namespace {

constexpr std::string_view kPairHeading = "splaygate mirror state ";
constexpr std::string_view kPairVersion = "1";
// In the order of PairState::Standing.
constexpr std::array<std::string_view, 9> kStandingNames{
    "none", "alone", "forced-alone", "paired", "yielded", "behind", "current", "claiming", "forced"};

}  // namespace

std::string encode_pair_state(const PairState& state) {
  return fmt::format("{}{}\n{} {} {} {} {}\nend\n", kPairHeading, kPairVersion,
                     kStandingNames[static_cast<size_t>(state.standing)], state.generation, state.history,
                     state.inherited, state.partner);
}

Result<PairState> decode_pair_state(std::string_view text) {
  if (text.empty()) return PairState();
  const Failure damaged{"it is damaged"};
  const std::vector<std::string_view> lines = split(text, '\n');
  if (!text.starts_with(kPairHeading)) return damaged;
  if (lines[0].substr(kPairHeading.size()) != kPairVersion)
    return Failure{"it is from a later release of splaygate"};
  if (lines.size() < 3 || lines[2] != "end") return damaged;
  const std::vector<std::string_view> words = split(lines[1], ' ');
  if (words.size() != 5) return damaged;
  const auto* name = std::ranges::find(kStandingNames, words[0]);
  const std::optional<uint64_t> generation = parse_number(words[1]);
  const std::optional<uint64_t> history = parse_number(words[2]);
  const std::optional<uint64_t> inherited = parse_number(words[3]);
  if (name == kStandingNames.end() || !generation || !history || !inherited) return damaged;
  return PairState{static_cast<PairState::Standing>(name - kStandingNames.begin()), Name(words[4]),
                   *generation, *history, *inherited};
}

PairStore::PairStore(std::unique_ptr<StateFile> file) : file_(std::move(file)) {
  const Result<PairState> found = decode_pair_state(file_->load().value_or(""));
  if (!found) {
    throw std::runtime_error(
        fmt::format("cannot use {}: {}. Delete it only if the other node of the pair serves the volume, or "
                    "will take it over",
                    file_->location(), found.reason()));
  }
  state_ = *found;
}

Task<bool> PairStore::save(PairState next) {
  if (next == state_ && !is_failing_) co_return true;
  Task<bool> saving =
      next.standing == PairState::Standing::kNone ? file_->erase() : file_->save(encode_pair_state(next));
  const bool is_durable = co_await saving;
  is_failing_ = !is_durable;
  if (is_durable) state_ = std::move(next);
  co_return is_durable;
}

std::optional<uint64_t> PairStore::journal_generation(const Roles& roles, bool is_owner) const {
  constexpr uint64_t kAnotherNodes = UINT64_MAX;
  if (roles.generation == 0 || roles.owner.empty()) return std::nullopt;
  const uint64_t generation = roles.journal_generation();
  if (state_.standing == PairState::Standing::kForced && state_.generation == generation) return generation;
  if (!is_owner) return kAnotherNodes;
  if (state_.may_be_carried_over() && state_.generation + 1 == generation) return std::nullopt;
  return generation;
}

}  // namespace splaygate::chain
