#include "tools/splaysim/line_reader.h"

#include <fmt/core.h>
#include <unistd.h>
#include <zlib.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <filesystem>
#include <system_error>
#include <utility>

#include "base/text.h"

namespace splaygate::sim {
namespace {

constexpr size_t kChunkBytes = 65536;
constexpr size_t kMaxLineBytes = 65536;

}  // namespace

LineReader::LineReader(const std::string& path)
    : name_(path == "-" ? "standard input" : printable(path)),
      file_(path == "-" ? gzdopen(dup(STDIN_FILENO), "rb") : gzopen(path.c_str(), "rb"), gzclose) {
  if (!file_)
    throw BadInput(fmt::format("cannot open {}: {}", name_, std::generic_category().message(errno)));
  std::error_code unknown;
  const uintmax_t bytes = std::filesystem::file_size(path, unknown);
  if (!unknown) file_bytes_ = bytes;
}

std::optional<std::string_view> LineReader::next() {
  for (;;) {
    std::string_view rest = std::string_view(text_).substr(consumed_);
    if (!rest.empty() && std::exchange(after_carriage_return_, false) && rest.front() == '\n') {
      ++consumed_;
      continue;
    }
    const auto* end = std::find_if(rest.begin(), rest.end(), [](char c) { return c == '\n' || c == '\r'; });
    const auto length = static_cast<size_t>(end - rest.begin());
    if (length > kMaxLineBytes) {
      ++line_number_;
      reject("the line is too long for a trace; is this a text file?");
    }
    if (length < rest.size()) {
      after_carriage_return_ = *end == '\r';
      consumed_ += length + 1;
      ++line_number_;
      return rest.substr(0, length);
    }
    if (refill()) continue;
    if (text_.empty()) return std::nullopt;
    text_ += '\n';
  }
}

std::optional<double> LineReader::progress() const {
  if (file_bytes_ == 0) return std::nullopt;
  return static_cast<double>(gzoffset(file_.get())) / static_cast<double>(file_bytes_);
}

void LineReader::reject(std::string_view reason) const {
  throw BadInput(fmt::format("{}, line {}: {}", name_, line_number_, reason));
}

// Drops what is consumed. Returns false at the end of the file.
bool LineReader::refill() {
  text_.erase(0, std::exchange(consumed_, 0));
  std::array<char, kChunkBytes> buffer;  // NOLINT(*-member-init): filled below
  const int got = gzread(file_.get(), buffer.data(), kChunkBytes);
  if (got <= 0) {
    const int system_error = errno;
    int error = Z_OK;
    gzerror(file_.get(), &error);
    if (error == Z_OK) return false;
    if (error == Z_ERRNO)
      throw BadInput(fmt::format("cannot read {}: {}", name_, std::generic_category().message(system_error)));
    throw BadInput(
        fmt::format("{}: the gzip data is damaged or cut short after line {}", name_, line_number_));
  }
  std::string_view chunk(buffer.data(), static_cast<size_t>(got));
  if (encoding_ == Encoding::kUnknown) chunk = without_mark(chunk);
  if (encoding_ == Encoding::kUtf8) {
    text_ += chunk;
  } else {
    append_utf16(chunk);
  }
  return true;
}

std::string_view LineReader::without_mark(std::string_view chunk) {
  encoding_ = Encoding::kUtf8;
  if (chunk.starts_with("\xef\xbb\xbf")) return chunk.substr(3);
  if (chunk.starts_with("\xff\xfe")) encoding_ = Encoding::kUtf16Little;
  if (chunk.starts_with("\xfe\xff")) encoding_ = Encoding::kUtf16Big;
  return chunk.substr(encoding_ == Encoding::kUtf8 ? 0 : 2);
}

// Only names can be other than ASCII, and they need only stay distinct, so such characters become escapes.
void LineReader::append_utf16(std::string_view chunk) {
  const size_t low = encoding_ == Encoding::kUtf16Little ? 0 : 1;
  for (size_t at = 0; at + 1 < chunk.size(); at += 2) {
    const int code = static_cast<uint8_t>(chunk[at + low]) | (static_cast<uint8_t>(chunk[at + 1 - low]) << 8);
    if (code < 0x80) {
      text_ += static_cast<char>(code);
    } else {
      text_ += fmt::format("\\u{:04x}", code);
    }
  }
}

}  // namespace splaygate::sim
