#pragma once

#include <string>
#include <vector>

namespace splaygate::sim {

// A line chart. Any bytes may be given as text: they come out as text, never as markup.
struct Chart {
  struct Point {
    double x = 0;
    double y = 0;  // not negative
  };
  struct Series {
    std::string name;
    std::vector<Point> points;  // from left to right
  };
  struct Tick {
    double x = 0;
    std::string label;
  };

  std::string title;
  std::string subtitle;
  std::string x_label;
  std::string y_label;
  bool logarithmic_x = false;
  std::vector<Tick> x_ticks;  // from left to right; they span the axis. The other axis runs from 0.
  std::vector<Series> series;
};

// A standalone SVG document.
std::string to_svg(const Chart& chart);
// Writes it to a file. Throws std::system_error.
void save_chart(const Chart& chart, const std::string& path);

}  // namespace splaygate::sim
