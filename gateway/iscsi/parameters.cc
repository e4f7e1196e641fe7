#include "gateway/iscsi/parameters.h"

#include <array>

#include "base/text.h"
#include "gateway/iscsi/limits.h"

namespace splaygate::iscsi {
namespace {

constexpr const char* kRefuse = "Reject";
constexpr uint32_t kMinLength = 512;
constexpr uint32_t kMaxLength = (1U << 24) - 1;

// The result is the lower of the offer and `ours`.
struct NumberKey {
  std::string_view name;
  uint32_t lowest;
  uint32_t highest;
  uint32_t ours;
  uint32_t Parameters::*result;
};

constexpr auto kNumberKeys = std::to_array<NumberKey>({
    {"MaxBurstLength", kMinLength, kMaxLength, kMaxBurstBytes, &Parameters::max_burst},
    {"FirstBurstLength", kMinLength, kMaxLength, kMaxFirstBurstBytes, &Parameters::first_burst},
    {"MaxConnections", 1, 65535, 1, nullptr},
    {"MaxOutstandingR2T", 1, 65535, 1, nullptr},
    {"ErrorRecoveryLevel", 0, 2, 0, nullptr},
    {"DefaultTime2Wait", 0, 3600, 3600, nullptr},  // the higher wins, and we ask for no wait
    {"DefaultTime2Retain", 0, 3600, 0, nullptr},
    {"iSCSIProtocolLevel", 0, 31, 2, nullptr},
});

// With `result` the initiator's choice holds. Without, `fixed` does.
struct BooleanKey {
  std::string_view name;
  bool Parameters::*result;
  bool fixed;
};

constexpr auto kBooleanKeys = std::to_array<BooleanKey>({
    {"InitialR2T", &Parameters::initial_r2t, false},
    {"ImmediateData", &Parameters::immediate_data, false},
    {"DataPDUInOrder", nullptr, true},
    {"DataSequenceInOrder", nullptr, true},
    {"IFMarker", nullptr, false},
    {"OFMarker", nullptr, false},
    {"RDMAExtensions", nullptr, false},
});

std::optional<uint32_t> number_within(std::string_view text, uint32_t lowest, uint32_t highest) {
  const std::optional<uint64_t> number = parse_numeric_value(text);
  if (!number || *number < lowest || *number > highest) return std::nullopt;
  return static_cast<uint32_t>(*number);
}

std::string settle(Parameters& parameters, const NumberKey& key, std::string_view value) {
  const std::optional<uint32_t> offered = number_within(value, key.lowest, key.highest);
  if (!offered) return kRefuse;
  uint32_t agreed = std::min(*offered, key.ours);
  if (key.result == &Parameters::first_burst)
    agreed = std::min({agreed, parameters.max_burst, parameters.first_burst_limit});
  if (key.result != nullptr) parameters.*key.result = agreed;
  return std::to_string(agreed);
}

std::string settle(Parameters& parameters, const BooleanKey& key, std::string_view value) {
  if (value != "Yes" && value != "No") return kRefuse;
  if (key.result == nullptr) return key.fixed ? "Yes" : "No";
  parameters.*key.result = value == "Yes";
  return std::string(value);
}

std::string settle_digest(bool& digest, std::string_view offer) {
  const std::optional<std::string_view> chosen = choose(offer, {"CRC32C", "None"});
  digest = chosen == "CRC32C";
  return std::string(chosen.value_or(kRefuse));
}

}  // namespace

std::optional<std::string> Parameters::negotiate(KeyValue offer) {
  const std::string_view key = offer.key;
  // These answer a key of ours.
  if (offer.value == "NotUnderstood" || offer.value == "Irrelevant" || offer.value == kRefuse)
    return std::nullopt;
  for (const NumberKey& number : kNumberKeys) {
    if (number.name == key) return settle(*this, number, offer.value);
  }
  for (const BooleanKey& boolean : kBooleanKeys) {
    if (boolean.name == key) return settle(*this, boolean, offer.value);
  }
  if (key == "HeaderDigest") return settle_digest(header_digest, offer.value);
  if (key == "DataDigest") return settle_digest(data_digest, offer.value);
  if (key == "TaskReporting") return std::string(choose(offer.value, {"RFC3720"}).value_or(kRefuse));
  if (key == "IFMarkInt" || key == "OFMarkInt") return kRefuse;
  if (key == "InitiatorAlias") return std::nullopt;
  if (key == kSegmentLengthKey) {
    const std::optional<uint32_t> declared = number_within(offer.value, kMinLength, kMaxLength);
    if (!declared) return kRefuse;
    max_send_segment = *declared;
    return std::nullopt;
  }
  return "NotUnderstood";
}

}  // namespace splaygate::iscsi
