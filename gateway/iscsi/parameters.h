#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "gateway/iscsi/text_keys.h"

namespace splaygate::iscsi {

inline constexpr std::string_view kSegmentLengthKey = "MaxRecvDataSegmentLength";

// A session's operational keys, starting from the defaults of RFC 7143, section 13.
struct Parameters {
  // Takes one key from the initiator, and returns the answer to it if it needs one.
  std::optional<std::string> negotiate(KeyValue offer);

  bool header_digest = false;
  bool data_digest = false;
  bool initial_r2t = true;
  bool immediate_data = true;
  uint32_t max_send_segment = 8192;  // what the initiator can receive
  uint32_t max_burst = 262144;
  uint32_t first_burst = 65536;
  uint32_t first_burst_limit = 65536;  // what the target will agree to
};

}  // namespace splaygate::iscsi
