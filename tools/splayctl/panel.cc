#include "tools/splayctl/panel.h"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>

#include "tools/splayctl/cells.h"

namespace splaygate::ctl {
namespace {

constexpr size_t kCellGap = 2;
constexpr std::string_view kSideGap = " | ";

size_t abreast(const std::vector<std::string>& lines, size_t columns) {
  return std::max<size_t>(1, (columns + kSideGap.size()) / (lines.front().size() + kSideGap.size()));
}

size_t divided_up(size_t count, size_t parts) { return (count + parts - 1) / parts; }

}  // namespace

std::vector<std::string> Panel::lines(size_t columns) const {
  std::vector<size_t> widths;
  for (size_t i = 0; i < columns_.size(); ++i) {
    size_t width = std::max(columns_[i].least_width, columns_[i].heading.size());
    for (const Row& row : rows_) width = std::max(width, row[i].size());
    widths.push_back(std::min(width, std::clamp<size_t>(columns / 6, 20, 80)) + kCellGap);
  }
  for (int rank = 9;
       rank > 0 && std::accumulate(widths.begin(), widths.end(), size_t{0}) > columns + kCellGap; --rank) {
    for (size_t i = 0; i < columns_.size(); ++i) {
      if (columns_[i].rank == rank) widths[i] = 0;
    }
  }
  std::vector<std::string> lines(rows_.size() + 1);
  for (size_t row = 0; row < lines.size(); ++row) {
    for (size_t i = 0; i < columns_.size(); ++i) {
      if (widths[i] == 0) continue;
      const size_t width = widths[i] - kCellGap;
      const std::string text = squeezed(row == 0 ? columns_[i].heading : rows_[row - 1][i], width);
      lines[row].append(i == 0 ? 0 : kCellGap, ' ');
      lines[row] += columns_[i].least_width == 0 ? fmt::format("{:<{}}", text, width)
                                                 : fmt::format("{:>{}}", text, width);
    }
  }
  return lines;
}

size_t Panel::height(size_t columns) const {
  if (rows_.empty()) return 0;
  // A few rows read better below each other.
  return 1 + std::max(std::min<size_t>(rows_.size(), 5),
                      divided_up(rows_.size(), abreast(lines(columns), columns)));
}

std::string Panel::text(ScreenSize room) const {
  std::vector<std::string> all = lines(room.columns);
  const size_t sides = std::min(abreast(all, room.columns), divided_up(rows_.size(), room.rows - 1));
  const size_t places = sides * (room.rows - 1);
  if (rows_.size() > places) {
    all.resize(places + 1);
    all.back() = places > 1 ? fmt::format("and {} more", rows_.size() - places + 1)
                            : fmt::format("{}  and {} more", all.back(), rows_.size() - 1);
  }
  const size_t depth = divided_up(all.size() - 1, sides);
  std::string text;
  for (size_t row = 0; row <= depth; ++row) {
    std::string line;
    for (size_t side = 0; side < sides && side * depth + row < all.size(); ++side)
      line.append(side == 0 ? "" : kSideGap).append(all[row == 0 ? 0 : side * depth + row]);
    text += line.substr(0, line.find_last_not_of(' ') + 1) + '\n';
  }
  return text;
}

}  // namespace splaygate::ctl
