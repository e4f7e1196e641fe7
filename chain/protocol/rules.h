#pragma once

namespace splaygate::chain {

// The rules of safety that the simulations break, each in turn, to show that they would notice.
enum class Rule {
  // docs/internals/coherence.md
  kRegisterEveryCopy,
  kDiscardWhatCrossesAnInvalidation,
  kOutwaitForgottenLeases,
  kFenceEarlierAttempts,
  kRevalidateOnJoining,
  kOutwaitTheLastHome,
  kServeOnlyWhileConfirmed,
  // docs/internals/revalidation.md
  kLogBeforeWriting,
  kCloseOnlyWhatIsFlushed,
  kServeNothingDoubted,
  kVoidChecksThatCrossADoubt,
  kSecureAnOwnersChanges,
  // docs/internals/mirror.md
  kServeOnlyUnderTheMirrorsLease,
  kAcknowledgeOnlyWhatIsMirrored,
};

// Always true in the programs. Only the tests link another definition.
bool keeps(Rule rule);

}  // namespace splaygate::chain
