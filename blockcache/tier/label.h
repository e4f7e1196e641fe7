#pragma once

#include "blockcache/tier/drive.h"
#include "blockcache/tier/format.h"

// Tells whose a medium is, and marks it as the tier's.
namespace splaygate::tier {

struct Label {
  // Why the medium must be left alone, as the end of a sentence about it.
  std::optional<std::string> refusal;
  bool blank = false;
  // Empty if it is blank, or if the copies that are sound do not agree.
  // Its revision is the lowest of theirs.
  std::optional<Header> header;
};

// It means nothing if the drive has failed.
Task<Label> read_label(Drive& drive, Layout layout);

// Whether a sound copy of the header differs from the one that was last written.
Task<bool> was_overwritten(Drive& drive, Layout layout, Header written);

// Durably writes every copy of the header.
Task<> write_label(Drive& drive, Layout layout, Header header);

}  // namespace splaygate::tier
