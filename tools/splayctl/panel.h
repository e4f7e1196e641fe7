#pragma once

#include <string>
#include <vector>

#include "tools/splayctl/terminal.h"

namespace splaygate::ctl {

// A table that gives way to a small screen: it drops its least important columns, sets its rows side by side,
// and at last says how many it leaves out.
class Panel {
 public:
  struct Column {
    std::string heading;
    size_t least_width = 0;  // of a column of figures, which is aligned right; 0 for text
    int rank = 0;            // the highest goes first, and 0 never
  };
  using Row = std::vector<std::string>;

  explicit Panel(std::vector<Column> columns) : columns_(std::move(columns)) {}

  void add(Row row) { rows_.push_back(std::move(row)); }
  // The rows that it needs to leave nothing out. 0 if it is empty.
  size_t height(size_t columns) const;
  // It needs at least two rows.
  std::string text(ScreenSize room) const;

 private:
  // With the headings first, and all of one length.
  std::vector<std::string> lines(size_t columns) const;

  std::vector<Column> columns_;
  std::vector<Row> rows_;
};

}  // namespace splaygate::ctl
