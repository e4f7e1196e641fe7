// MSR Cambridge CSV: time in 100 ns ticks, host, disk number, Read or Write, offset, size, response time.

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/text.h"
#include "tools/splaysim/trace_formats.h"

namespace splaygate::sim {
namespace {

enum Column : size_t { kTime, kHost, kDisk, kType, kOffset, kSize, kColumns };

// A heading names a column if it holds one of its words.
constexpr std::array<std::array<std::string_view, 2>, kColumns> kHeadingWords{{{"time", "tick"},
                                                                               {"host", "server"},
                                                                               {"disk", "dev"},
                                                                               {"type", "read"},
                                                                               {"offset", "addr"},
                                                                               {"size", "len"}}};

using Cells = std::vector<std::string_view>;

Cells cells_of(std::string_view line, char separator) {
  Cells cells;
  cells.reserve(kColumns + 1);
  bool quoted = false;
  size_t start = 0;
  for (size_t at = 0; at <= line.size(); ++at) {
    if (at < line.size() && line[at] == '"') quoted = !quoted;
    if (at < line.size() && (quoted || line[at] != separator)) continue;
    std::string_view cell = trimmed(line.substr(start, at - start));
    if (cell.size() >= 2 && cell.front() == '"' && cell.back() == '"')
      cell = trimmed(cell.substr(1, cell.size() - 2));
    cells.push_back(cell);
    start = at + 1;
  }
  return cells;
}

Request::Kind msr_kind(std::string_view cell) {
  const std::string type = lower_case(cell);
  if (type == "read" || type == "r") return Request::Kind::kRead;
  if (type == "write" || type == "w") return Request::Kind::kWrite;
  reject_field(cell, "type", "Read or Write");
}

class MsrFormat final : public TraceFormat {
 public:
  explicit MsrFormat(char separator) : separator_(separator) {}

  std::optional<Record> parse(std::string_view line) override {
    const Cells cells = cells_of(line, separator_);
    if (std::all_of(cells.begin(), cells.end(), [](auto cell) { return cell.empty(); })) return std::nullopt;
    if (is_header(cells)) {
      take_header(cells);
      return std::nullopt;
    }
    const size_t needed = *std::max_element(positions_.begin(), positions_.end()) + 1;
    if (cells.size() < needed) {
      throw BadInput(fmt::format("it has {} of the {} columns needed (time, host, disk, type, offset, size)",
                                 cells.size(), needed));
    }
    const auto cell = [&](Column column) { return cells[positions_[column]]; };
    return Record{msr_kind(cell(kType)),
                  {number_field(cell(kOffset), "offset"), number_field(cell(kSize), "size")},
                  lower_case(cell(kHost)) + '/' + std::to_string(number_field(cell(kDisk), "disk number")),
                  number_field(cell(kTime), "time") * 100};
  }

 private:
  // Files that were joined end to end have one each.
  static bool is_header(const Cells& cells) {
    const auto is_numeric = [](std::string_view cell) {
      return !cell.empty() && cell[0] >= '0' && cell[0] <= '9';
    };
    return cells.size() >= kColumns && std::none_of(cells.begin(), cells.end(), is_numeric);
  }

  // Headings that name every column set their order. Others are taken to mean the usual one.
  void take_header(const Cells& cells) {
    std::array<size_t, kColumns> named{};
    for (size_t column = 0; column < kColumns; ++column) {
      const auto found = std::find_if(cells.begin(), cells.end(), [&](std::string_view cell) {
        const std::string heading = lower_case(cell);
        const auto has = [&](std::string_view word) { return heading.find(word) != std::string::npos; };
        return !has("response") && (has(kHeadingWords[column][0]) || has(kHeadingWords[column][1]));
      });
      if (found == cells.end()) return;
      named[column] = static_cast<size_t>(found - cells.begin());
    }
    positions_ = named;
  }

  char separator_;
  std::array<size_t, kColumns> positions_{kTime, kHost, kDisk, kType, kOffset, kSize};
};

}  // namespace

std::unique_ptr<TraceFormat> msr_format(std::string_view first_line) {
  for (const char separator : {',', ';', '\t'}) {
    if (cells_of(first_line, separator).size() >= kColumns) return std::make_unique<MsrFormat>(separator);
  }
  return nullptr;
}

}  // namespace splaygate::sim
