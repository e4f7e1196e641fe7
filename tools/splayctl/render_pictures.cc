#include <fmt/core.h>

#include "tools/splayctl/cells.h"
#include "tools/splayctl/chain_layout.h"
#include "tools/splayctl/render.h"

namespace splaygate::ctl {
namespace {

constexpr int kLineHeight = 16;
constexpr int kLetterWidth = 8;
constexpr int kLabelWidth = 64;
constexpr int kColumnGap = 200;
constexpr int kMargin = 16;
constexpr size_t kLongestLabel = 32;

const char* colour_of(const Json& part) { return part.at("up") == true ? "#2e7d32" : "#c62828"; }

std::string link_label(const Json& link) {
  if (link.at("up") == false) return "down";
  return link.at("round_trip_us").is_null() ? fmt::format("cost {:g}", link.at("cost").get<double>())
                                            : time_cell(link.at("round_trip_us"));
}

std::vector<std::string> node_lines(const Json& node) {
  std::vector<std::string> lines{cell(node.at("name"))};
  if (!node.at("site").is_null()) lines.push_back("in " + cell(node.at("site")));
  const Json& homed = node.at("home_of");
  if (!homed.empty()) {
    const bool too_many = homed.size() > 1 && cell(homed).size() > kLongestLabel * 3 / 4;
    lines.push_back("home of " + (too_many ? fmt::format("{} volumes", homed.size()) : cell(homed)));
  }
  if (node.at("up") == false) {
    lines.emplace_back("down");
  } else if (!node.at("hit_percent").is_null()) {
    lines.push_back(percent_cell(node.at("hit_percent")) + " hits");
  }
  for (std::string& line : lines) line = squeezed(line, kLongestLabel);
  return lines;
}

std::string replacing(std::string_view text, const std::map<char, std::string_view>& replacements) {
  std::string result;
  for (const char& c : text)
    result += replacements.contains(c) ? replacements.at(c) : std::string_view(&c, 1);
  return result;
}

std::string dot_string(std::string_view text) {
  return '"' + replacing(text, {{'"', "\\\""}, {'\\', "\\\\"}, {'\n', "\\n"}}) + '"';
}
std::string xml_text(std::string_view text) {
  return replacing(text, {{'<', "&lt;"}, {'>', "&gt;"}, {'&', "&amp;"}});
}

struct BoxSize {
  explicit BoxSize(const Json& chain) {
    for (const Json& node : chain.at("nodes")) {
      const std::vector<std::string> lines = node_lines(node);
      height = std::max(height, kLineHeight * static_cast<int>(lines.size()) + 10);
      for (const std::string& line : lines)
        width = std::max(width, kLetterWidth * static_cast<int>(line.size() + 3));
    }
  }

  int width = 0;
  int height = 0;
};

struct Drawing {
  explicit Drawing(const Json& chain) : size(chain), layout(chain, size.height) {}

  int left(const std::string& node) const {
    return (layout.columns() - 1 - layout.box(node).column) * (size.width + kColumnGap);
  }

  BoxSize size;
  ChainLayout layout;
};

// It runs level under its label, where no other link can be. Within a column it then makes a bow.
std::string svg_link(const Drawing& drawing, const Json& link) {
  std::string from = link.at("between")[0];
  std::string to = link.at("between")[1];
  if (drawing.left(from) > drawing.left(to)) std::swap(from, to);
  const bool same_column = drawing.left(from) == drawing.left(to);
  const int start = drawing.left(from) + drawing.size.width;
  const int turn = start + kLabelWidth;
  const int y1 = drawing.layout.exit_level(from, to);
  const int y2 = same_column ? drawing.layout.exit_level(to, from) : drawing.layout.box(to).middle;
  const std::string rest =
      same_column ? fmt::format("C{0} {1} {0} {2} {3} {2} H{4}",
                                turn + std::min(std::abs(y2 - y1) / 8 + 12, 50), y1, y2, turn, start)
                  : fmt::format("L{} {}", drawing.left(to), y2);
  return fmt::format("<path d='M{} {} H{} {}' fill='none' stroke='{}' stroke-width='1.5'{}/>\n", start, y1,
                     turn, rest, colour_of(link), link.at("up") == true ? "" : " stroke-dasharray='6 4'") +
         fmt::format("<text x='{}' y='{}' font-size='11'>{}</text>\n", start + kLabelWidth / 2, y1 - 4,
                     xml_text(link_label(link)));
}

std::string svg_node(const Drawing& drawing, const Json& node, bool is_this_one) {
  const int left = drawing.left(node.at("name"));
  const ChainLayout::Box& box = drawing.layout.box(node.at("name"));
  const char* fill = node.at("up") == true ? "white" : "#ffebee";
  std::string svg = fmt::format(
      "<rect x='{}' y='{}' width='{}' height='{}' rx='8' fill='{}' stroke='{}' stroke-width='2'/>\n", left,
      box.middle - box.height / 2, drawing.size.width, box.height, is_this_one ? "#e3f2fd" : fill,
      colour_of(node));
  const std::vector<std::string> lines = node_lines(node);
  int baseline = box.middle + 12 - kLineHeight / 2 * static_cast<int>(lines.size());
  for (const std::string& line : lines) {
    svg += fmt::format("<text x='{}' y='{}'{}>{}</text>\n", left + drawing.size.width / 2, baseline,
                       &line == lines.data() ? " font-weight='bold'" : "", xml_text(line));
    baseline += kLineHeight;
  }
  return svg;
}

}  // namespace

std::string render_chain_dot(const Json& chain) {
  std::string dot =
      "graph chain {\n  rankdir=LR;\n  ranksep=1;\n  node [shape=box, style=rounded, fontname=sans];\n  edge "
      "[fontname=sans, fontsize=11];\n";
  for (const Json& node : chain.at("nodes")) {
    std::string label;
    for (const std::string& line : node_lines(node)) label += (label.empty() ? "" : "\n") + line;
    dot += fmt::format("  {} [label={}, color=\"{}\"];\n", dot_string(cell(node.at("name"))),
                       dot_string(label), colour_of(node));
  }
  // Graphviz ranks the second end after the first, which puts the home on the right here too.
  const ChainLayout layout(chain, 0);
  for (const Json& link : chain.at("links")) {
    std::string from = link.at("between")[0];
    std::string to = link.at("between")[1];
    if (layout.box(from).column < layout.box(to).column) std::swap(from, to);
    dot += fmt::format("  {} -- {} [label={}, color=\"{}\"{}];\n", dot_string(from), dot_string(to),
                       dot_string(link_label(link)), colour_of(link),
                       layout.box(from).column == layout.box(to).column ? ", constraint=false" : "");
  }
  return dot + "}\n";
}

std::string render_chain_svg(const Json& chain) {
  const Drawing drawing(chain);
  std::string svg = fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='{0}' height='{1}' viewBox='-{2} -{2} {0} {1}' "
      "font-family='sans-serif' font-size='12' text-anchor='middle'>\n"
      "<rect x='-{2}' y='-{2}' width='{0}' height='{1}' fill='white'/>\n",
      drawing.layout.columns() * (drawing.size.width + kColumnGap) - kColumnGap + 2 * kMargin,
      drawing.layout.height() + 2 * kMargin, kMargin);
  for (const Json& link : chain.at("links")) svg += svg_link(drawing, link);
  for (const Json& node : chain.at("nodes"))
    svg += svg_node(drawing, node, node.at("name") == chain.at("node"));
  return svg + "</svg>\n";
}

}  // namespace splaygate::ctl
