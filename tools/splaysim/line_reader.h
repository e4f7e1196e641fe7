#pragma once

#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

struct gzFile_s;

namespace splaygate::sim {

// Something is wrong with what the user gave. The message says what, and where.
class BadInput : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Streams the lines of a text file, gzipped or not; "-" is standard input. It takes LF, CRLF and CR, and
// UTF-8 or UTF-16 by the byte-order mark. Throws BadInput.
class LineReader {
 public:
  explicit LineReader(const std::string& path);

  // The next line without its ending, valid until the next call. Nothing at the end of the file.
  std::optional<std::string_view> next();

  // How much of the file has been read, from 0 to 1, if its size is known.
  std::optional<double> progress() const;
  // Throws BadInput that names the file and the last line.
  [[noreturn]] void reject(std::string_view reason) const;

 private:
  enum class Encoding { kUnknown, kUtf8, kUtf16Little, kUtf16Big };

  bool refill();
  std::string_view without_mark(std::string_view chunk);
  void append_utf16(std::string_view chunk);

  std::string name_;
  std::unique_ptr<gzFile_s, int (*)(gzFile_s*)> file_;
  uint64_t file_bytes_ = 0;
  Encoding encoding_ = Encoding::kUnknown;
  std::string text_;
  size_t consumed_ = 0;
  bool after_carriage_return_ = false;
  uint64_t line_number_ = 0;  // of the last line, from 1
};

}  // namespace splaygate::sim
