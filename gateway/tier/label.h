#pragma once

#include "gateway/tier/drive.h"
#include "gateway/tier/format.h"

// Tells whose a medium is, and marks it as the tier's.
namespace splaygate::tier {

struct Label {
  // Why the medium must be left alone, as the end of a sentence about it.
  std::optional<std::string> refusal;
  bool blank = false;
  // Empty if it is blank, or if the copies that are sound do not agree.
  std::optional<Header> header;
  bool needs_repair = false;
};

// It means nothing if the drive has failed.
Task<Label> read_label(Drive& drive, Layout layout);

// Durably writes every copy of the header.
Task<> write_label(Drive& drive, Layout layout, uint64_t generation);

}  // namespace splaygate::tier
