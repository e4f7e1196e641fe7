#include <fmt/core.h>

#include <deque>

#include "base/table.h"
#include "tools/splayctl/cells.h"
#include "tools/splayctl/render.h"

namespace splaygate::ctl {
namespace {

constexpr int kBoxWidth = 170;
constexpr int kBoxHeight = 64;
constexpr int kColumnPitch = 320;
constexpr int kRowPitch = 92;
constexpr int kMargin = 24;
constexpr size_t kLongestLabel = 24;

const char* colour_of(const Json& part) { return part.at("up") == true ? "#2e7d32" : "#c62828"; }

std::string link_label(const Json& link) {
  if (link.at("up") == false) return "down";
  return link.at("round_trip_us").is_null() ? fmt::format("cost {:g}", link.at("cost").get<double>())
                                            : time_cell(link.at("round_trip_us"));
}

std::vector<std::string> node_lines(const Json& node) {
  std::vector<std::string> lines{cell(node.at("name")) +
                                 (node.at("site").is_null() ? "" : " (" + cell(node.at("site")) + ')')};
  if (!node.at("home_of").empty()) lines.push_back("home of " + cell(node.at("home_of")));
  if (node.at("up") == false) {
    lines.emplace_back("down");
  } else if (!node.at("hit_percent").is_null()) {
    lines.push_back(percent_cell(node.at("hit_percent")) + " hits");
  }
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

struct Place {
  int column = 0;
  int row = 0;
};

// Breadth first from a home, which ends up on the right. Whatever that does not reach starts again.
std::map<std::string, Place> lay_out(const Json& chain) {
  std::vector<std::string> roots;
  for (const Json& node : chain.at("nodes"))
    roots.insert(node.at("home_of").empty() ? roots.end() : roots.begin(), cell(node.at("name")));
  std::map<std::string, Place> places;
  std::map<int, int> rows_used;
  std::deque<std::string> queue;
  const auto visit = [&](const std::string& name, int column) {
    if (places.try_emplace(name, Place{column, rows_used[column]}).second) {
      ++rows_used[column];
      queue.push_back(name);
    }
  };
  for (const std::string& root : roots) {
    for (visit(root, 0); !queue.empty(); queue.pop_front()) {
      for (const Json& link : chain.at("links")) {
        const Json& ends = link.at("between");
        if (ends[0] == queue.front() || ends[1] == queue.front())
          visit(cell(ends[ends[0] == queue.front() ? 1 : 0]), places[queue.front()].column + 1);
      }
    }
  }
  return places;
}

// Centres of the boxes, in pixels.
struct Drawing {
  explicit Drawing(const Json& chain) : places(lay_out(chain)) {
    for (const auto& entry : places) ++rows[entry.second.column];
    for (const auto& entry : rows) height = std::max(height, entry.second * kRowPitch + kMargin);
    width = rows.rbegin()->first * kColumnPitch + kBoxWidth + 2 * kMargin + kColumnPitch / 4;
  }

  int x(const Json& name) const {
    return kMargin + kBoxWidth / 2 + (rows.rbegin()->first - places.at(cell(name)).column) * kColumnPitch;
  }
  int y(const Json& name) const {
    const Place place = places.at(cell(name));
    return height * (2 * place.row + 1) / (2 * rows.at(place.column));
  }

  std::map<std::string, Place> places;
  std::map<int, int> rows;
  int width = 0;
  int height = 0;
};

std::string svg_link(const Drawing& drawing, const Json& link) {
  const Json& ends = link.at("between");
  const bool swapped = drawing.x(ends[0]) > drawing.x(ends[1]);
  const Json& left = ends[swapped ? 1 : 0];
  const Json& right = ends[swapped ? 0 : 1];
  const bool same_column = drawing.x(left) == drawing.x(right);
  const int x1 = drawing.x(left) + kBoxWidth / 2;
  const int x2 = same_column ? x1 : drawing.x(right) - kBoxWidth / 2;
  const int bend = same_column ? x1 + kColumnPitch / 5 : (x1 + x2) / 2;
  const int y1 = drawing.y(left);
  const int y2 = drawing.y(right);
  return fmt::format("<path d='M{} {} C{} {} {} {} {} {}' fill='none' stroke='{}' stroke-width='2'{}/>\n", x1,
                     y1, bend, y1, bend, y2, x2, y2, colour_of(link),
                     link.at("up") == true ? "" : " stroke-dasharray='6 4'") +
         fmt::format("<text x='{}' y='{}' font-size='11'>{}</text>\n", same_column ? bend + 10 : x1 + 30,
                     same_column ? (y1 + y2) / 2 : y1 - 8, xml_text(link_label(link)));
}

std::string svg_node(const Drawing& drawing, const Json& node, bool is_this_one) {
  const int x = drawing.x(node.at("name"));
  const int y = drawing.y(node.at("name"));
  std::string svg = fmt::format(
      "<rect x='{}' y='{}' width='{}' height='{}' rx='8' fill='{}' stroke='{}' stroke-width='2'/>\n",
      x - kBoxWidth / 2, y - kBoxHeight / 2, kBoxWidth, kBoxHeight, is_this_one ? "#e3f2fd" : "white",
      colour_of(node));
  const std::vector<std::string> lines = node_lines(node);
  int baseline = y + 12 - 8 * static_cast<int>(lines.size());
  for (const std::string& line : lines) {
    const std::string shown = line.size() > kLongestLabel ? line.substr(0, kLongestLabel - 3) + "..." : line;
    svg += fmt::format("<text x='{}' y='{}'{}>{}</text>\n", x, baseline,
                       &line == lines.data() ? " font-weight='bold'" : "", xml_text(shown));
    baseline += 16;
  }
  return svg;
}

}  // namespace

std::string render_chain(const Json& chain) {
  Table nodes({"NODE", "STATE", "ADDRESS", "SITE", "HITS", "HOME OF"});
  for (const Json& node : chain.at("nodes")) {
    const char* state = node.at("up") == true ? "up" : "DOWN";
    nodes.add({cell(node.at("name")), node.at("name") == chain.at("node") ? "this node" : state,
               cell(node.at("address")), cell(node.at("site")), percent_cell(node.at("hit_percent")),
               cell(node.at("home_of"))});
  }
  Table links({"LINK", "STATE", "COST", "ROUND TRIP"});
  for (const Json& link : chain.at("links")) {
    links.add({cell(link.at("between")[0]) + " - " + cell(link.at("between")[1]),
               link.at("up") == true ? "up" : "DOWN", fmt::format("{:g}", link.at("cost").get<double>()),
               time_cell(link.at("round_trip_us"))});
  }
  return fmt::format("lookup {}, placement {}, lease {:g} s\n\n{}\n{}", cell(chain.at("lookup")),
                     cell(chain.at("placement")), chain.at("lease_seconds").get<double>(), nodes.text(),
                     links.text());
}

std::string render_chain_dot(const Json& chain) {
  std::string dot = "graph chain {\n  rankdir=LR;\n  node [shape=box, style=rounded];\n";
  for (const Json& node : chain.at("nodes")) {
    std::string label;
    for (const std::string& line : node_lines(node)) label += (label.empty() ? "" : "\n") + line;
    dot += fmt::format("  {} [label={}, color=\"{}\"];\n", dot_string(cell(node.at("name"))),
                       dot_string(label), colour_of(node));
  }
  for (const Json& link : chain.at("links")) {
    dot +=
        fmt::format("  {} -- {} [label={}, color=\"{}\"];\n", dot_string(cell(link.at("between")[0])),
                    dot_string(cell(link.at("between")[1])), dot_string(link_label(link)), colour_of(link));
  }
  return dot + "}\n";
}

std::string render_chain_svg(const Json& chain) {
  const Drawing drawing(chain);
  std::string svg = fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='{0}' height='{1}' viewBox='0 0 {0} {1}' "
      "font-family='sans-serif' font-size='12' "
      "text-anchor='middle'>\n<rect width='{0}' height='{1}' fill='white'/>\n",
      drawing.width, drawing.height);
  for (const Json& link : chain.at("links")) svg += svg_link(drawing, link);
  for (const Json& node : chain.at("nodes"))
    svg += svg_node(drawing, node, node.at("name") == chain.at("node"));
  return svg + "</svg>\n";
}

std::string render_path(const Json& path) {
  if (path.at("reachable") == false)
    return fmt::format("there is no way to {}, the home of {}\n", cell(path.at("home")),
                       cell(path.at("volume")));
  std::string text;
  for (const Json& node : path.at("path")) text += cell(node) + " -> ";
  return fmt::format("{}origin  (cost {:g})\n", text, path.at("cost").get<double>());
}

}  // namespace splaygate::ctl
