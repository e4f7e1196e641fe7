#pragma once

#include <unordered_map>

#include "tools/splaysim/trace_formats.h"

namespace splaygate::sim {

// Streams the requests of a trace, whose format it tells from the first line. Throws BadInput.
class TraceReader {
 public:
  explicit TraceReader(const std::string& path) : lines_(path) {}

  // Nothing at the end of the trace.
  std::optional<Request> next();

  // The names of the volumes so far, by their numbers.
  const std::vector<std::string>& volumes() const { return volumes_; }
  std::optional<double> progress() const { return lines_.progress(); }

 private:
  std::optional<Request> parse(std::string_view line);
  size_t number_of(const std::string& volume);

  LineReader lines_;
  std::unique_ptr<TraceFormat> format_;
  std::vector<std::string> volumes_;
  std::unordered_map<std::string, size_t> numbers_;
  std::optional<uint64_t> first_nanoseconds_;
};

}  // namespace splaygate::sim
