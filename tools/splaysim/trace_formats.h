#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/immovable.h"
#include "tools/splaysim/line_reader.h"
#include "tools/splaysim/request.h"

namespace splaygate::sim {

// A request as a line states it.
struct Record {
  Request::Kind kind = Request::Kind::kRead;
  Extent extent;
  std::string volume;
  uint64_t nanoseconds = 0;  // from any start, modulo 2^64
};

// Reads the lines of one kind of trace.
class TraceFormat : Immovable {
 public:
  virtual ~TraceFormat() = default;

  // Takes a trimmed line that is not blank. Returns nothing for one that is valid but holds no request, and
  // throws BadInput with the reason for one that is not.
  virtual std::optional<Record> parse(std::string_view line) = 0;
};

// Each returns null unless `first_line` starts a trace of its kind. That line is still to be parsed.
std::unique_ptr<TraceFormat> msr_format(std::string_view first_line);
std::unique_ptr<TraceFormat> blkparse_format(std::string_view first_line);
std::unique_ptr<TraceFormat> fio_format(std::string_view first_line);

// For the formats to share.
std::vector<std::string_view> words_of(std::string_view line);
uint64_t number_field(std::string_view text, std::string_view what);
[[noreturn]] void reject_field(std::string_view text, std::string_view what, std::string_view expected);

}  // namespace splaygate::sim
