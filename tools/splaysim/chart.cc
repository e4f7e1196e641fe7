#include "tools/splaysim/chart.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <fstream>
#include <system_error>

#include "base/check.h"
#include "base/text.h"

namespace splaygate::sim {
namespace {

constexpr double kChartWidth = 760;
constexpr double kChartHeight = 460;
constexpr double kPlotLeft = 70;
constexpr double kPlotRight = kChartWidth - 30;
constexpr double kPlotTop = 96;
constexpr double kPlotBottom = kChartHeight - 60;
// Keeps the outermost points off the plot's edges.
constexpr double kPlotInset = 24;
// A generous guess, as the font is the viewer's.
constexpr double kLetterWidth = 7.5;
constexpr size_t kMaxTitleLetters = 64;

// Okabe and Ito's colours, which stay apart under colour blindness.
constexpr std::array kSeriesColours{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"};

std::string xml_text(std::string_view text) {
  std::string safe;
  for (const char c : printable(text)) {
    switch (c) {
      case '&': safe += "&amp;"; break;
      case '<': safe += "&lt;"; break;
      case '>': safe += "&gt;"; break;
      default: safe += c;
    }
  }
  return safe;
}

std::string svg_label(double x, double y, std::string_view text, std::string_view attributes = "") {
  return fmt::format("<text x='{:.1f}' y='{:.1f}' {}>{}</text>\n", x, y, attributes, xml_text(text));
}

std::string svg_line(double x1, double y1, double x2, double y2, std::string_view colour, int width = 1) {
  return fmt::format(
      "<line x1='{:.1f}' y1='{:.1f}' x2='{:.1f}' y2='{:.1f}' stroke='{}' stroke-width='{}'/>\n", x1, y1, x2,
      y2, colour, width);
}

// From values to positions in the picture.
class Scales {
 public:
  explicit Scales(const Chart& chart)
      : logarithmic_(chart.logarithmic_x),
        lowest_x_(along(chart.x_ticks.front().x)),
        x_span_(along(chart.x_ticks.back().x) - lowest_x_) {
    double highest = 0;
    for (const Chart::Series& series : chart.series) {
      for (const Chart::Point& point : series.points) highest = std::max(highest, point.y);
    }
    if (highest == 0) highest = 1;
    const double power = std::pow(10, std::floor(std::log10(highest / 6)));
    for (const double factor : {10, 5, 2, 1}) {
      if (highest <= 6 * factor * power) y_step_ = factor * power;
    }
    y_steps_ = static_cast<int>(std::ceil(highest / y_step_));
  }

  double x(double value) const {
    const double share = x_span_ > 0 ? (along(value) - lowest_x_) / x_span_ : 0.5;
    return kPlotLeft + kPlotInset + share * (kPlotRight - kPlotLeft - 2 * kPlotInset);
  }
  double y(double value) const {
    return kPlotBottom - value / (y_step_ * y_steps_) * (kPlotBottom - kPlotTop);
  }
  double y_step() const { return y_step_; }
  int y_steps() const { return y_steps_; }

 private:
  double along(double value) const { return logarithmic_ ? std::log(value) : value; }

  bool logarithmic_;
  double lowest_x_;
  double x_span_;
  double y_step_ = 1;
  int y_steps_ = 1;
};

std::string svg_axes(const Chart& chart, const Scales& scales) {
  std::string svg;
  for (int step = 0; step <= scales.y_steps(); ++step) {
    const double value = step * scales.y_step();
    const double y = scales.y(value);
    svg += svg_line(kPlotLeft, y, kPlotRight, y, step == 0 ? "#555555" : "#e2e2e2");
    svg += svg_label(kPlotLeft - 8, y + 4, fmt::format("{:g}", value), "text-anchor='end'");
  }
  double labelled_up_to = 0;
  for (const Chart::Tick& tick : chart.x_ticks) {
    const double x = scales.x(tick.x);
    const double half_width = static_cast<double>(tick.label.size()) * kLetterWidth / 2;
    svg += svg_line(x, kPlotBottom, x, kPlotBottom + 5, "#555555");
    if (x - half_width < labelled_up_to) continue;
    svg += svg_label(x, kPlotBottom + 20, tick.label, "text-anchor='middle'");
    labelled_up_to = x + half_width;
  }
  svg += svg_label((kPlotLeft + kPlotRight) / 2, kChartHeight - 14, chart.x_label, "text-anchor='middle'");
  return svg + svg_label(0, 0, chart.y_label,
                         fmt::format("text-anchor='middle' transform='translate(24,{}) rotate(-90)'",
                                     (kPlotTop + kPlotBottom) / 2));
}

std::string svg_curve(const Chart::Series& series, const Scales& scales, std::string_view colour,
                      double dot_radius) {
  std::string corners;
  std::string dots;
  for (const Chart::Point& point : series.points) {
    const double x = scales.x(point.x);
    const double y = scales.y(point.y);
    corners += fmt::format("{:.1f},{:.1f} ", x, y);
    dots += fmt::format("<circle cx='{:.1f}' cy='{:.1f}' r='{}' fill='{}'/>\n", x, y, dot_radius, colour);
  }
  return fmt::format("<polyline points='{}' fill='none' stroke='{}' stroke-width='2'/>\n{}", corners, colour,
                     dots);
}

}  // namespace

std::string to_svg(const Chart& chart) {
  SG_CHECK(!chart.x_ticks.empty());
  const Scales scales(chart);
  std::string svg = fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='{0}' height='{1}' viewBox='0 0 {0} {1}' "
      "font-family='sans-serif' font-size='13' fill='#222222'>\n"
      "<title>{2}</title>\n<rect width='{0}' height='{1}' fill='white'/>\n",
      kChartWidth, kChartHeight, xml_text(chart.title));
  std::string title = printable(chart.title);
  if (title.size() > kMaxTitleLetters) title = title.substr(0, kMaxTitleLetters) + "...";
  svg += svg_label(kPlotLeft, 28, title, "font-size='17' font-weight='bold'");
  svg += svg_label(kPlotLeft, 49, chart.subtitle, "fill='#555555'");
  svg += svg_axes(chart, scales);

  double legend_x = kPlotLeft;
  for (size_t i = 0; i < chart.series.size(); ++i) {
    const Chart::Series& series = chart.series[i];
    const char* colour = kSeriesColours[i % kSeriesColours.size()];
    // The first shows even where the second lies on top of it.
    svg += svg_curve(series, scales, colour, i == 0 ? 5.5 : 3.5);
    svg += svg_line(legend_x, 72, legend_x + 18, 72, colour, 3) + svg_label(legend_x + 24, 76, series.name);
    legend_x += 44 + static_cast<double>(series.name.size()) * kLetterWidth;
  }
  return svg + "</svg>\n";
}

void save_chart(const Chart& chart, const std::string& path) {
  std::ofstream file(path);
  file << to_svg(chart);
  file.close();
  if (!file) throw std::system_error(errno, std::generic_category(), "cannot write " + printable(path));
}

}  // namespace splaygate::sim
