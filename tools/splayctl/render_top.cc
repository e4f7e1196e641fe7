#include "tools/splayctl/render_top.h"

#include <fmt/core.h>

#include "tools/splayctl/cells.h"
#include "tools/splayctl/panel.h"

namespace splaygate::ctl {
namespace {

constexpr ScreenSize kNoLimit{1000, 100'000};

// In five characters.
std::string brief(double value, double step, std::string_view units) {
  size_t unit = 0;
  for (; value >= 999.5 && unit < units.size(); ++unit) value /= step;
  return fmt::format("{:.{}f}{}", value, value > 0 && value < 99.95 && (unit > 0 || value < 9.95) ? 1 : 0,
                     unit == 0 ? "" : units.substr(unit - 1, 1));
}
std::string brief_count(double count) { return brief(count, 1000, "kMG"); }
std::string brief_bytes(double bytes) { return brief(bytes, 1024, "KMGTP"); }

std::string brief_time(const Json& microseconds) {
  std::string text = time_cell(microseconds);
  std::erase(text, ' ');
  return text;
}

double read_rate(const Json& volume, const char* field) {
  return volume.at("reads").at(field).get<double>() + volume.at("for_nodes").at(field).get<double>();
}

bool is_in_trouble(const Json& volume) {
  return volume.at("state") == "offline" || volume.at("state") == "degraded";
}

template <class Key>
std::vector<Json> highest_first(const Json& list, Key key) {
  std::vector<Json> sorted(list.begin(), list.end());
  std::stable_sort(sorted.begin(), sorted.end(),
                   [&](const Json& a, const Json& b) { return key(a) > key(b); });
  return sorted;
}

Panel volumes_panel(const Json& volumes) {
  Panel panel({{"VOLUME"},
               {"STATE", 0, 3},
               {"READ/s", 6},
               {"RD B/s", 6},
               {"HITS", 6},
               {"RD 50%", 6, 5},
               {"RD 99%", 6, 1},
               {"WRITE/s", 7},
               {"WR B/s", 6, 2},
               {"WR 50%", 6, 8},
               {"WR 99%", 6, 2},
               {"DIRTY", 5, 4},
               {"ERR/s", 5, 5},
               {"SAVED B/s", 6, 6},
               {"PREFETCH", 6, 7},
               {"FLUSH/s", 6, 8},
               {"FL 99%", 6, 9},
               {"ORIGIN 99%", 6, 9}});
  const auto weight = [](const Json& volume) {
    return std::pair(is_in_trouble(volume),
                     read_rate(volume, "per_second") + volume.at("writes").at("per_second").get<double>());
  };
  for (const Json& volume : highest_first(volumes, weight)) {
    const Json& reads = volume.at("reads");
    const Json& writes = volume.at("writes");
    const Json& flushes = volume.at("flushes");
    panel.add(
        {cell(volume.at("name")), cell(volume.at("state")), brief_count(read_rate(volume, "per_second")),
         brief_bytes(read_rate(volume, "bytes_per_second")), percent_cell(volume.at("hit_percent")),
         brief_time(reads.at("p50_wait_us")), brief_time(reads.at("p99_wait_us")),
         brief_count(writes.at("per_second")), brief_bytes(writes.at("bytes_per_second")),
         brief_time(writes.at("p50_wait_us")), brief_time(writes.at("p99_wait_us")),
         brief_bytes(volume.at("dirty_bytes")), brief_count(volume.at("errors_per_second")),
         brief_bytes(volume.at("saved_bytes_per_second")),
         percent_cell(volume.at("prefetch_accuracy_percent")), brief_count(flushes.at("per_second")),
         brief_time(flushes.at("p99_wait_us")), brief_time(volume.at("origin_reads").at("p99_wait_us"))});
  }
  return panel;
}

Panel jobs_panel(const Json& jobs) {
  Panel panel({{"JOB"}, {"DONE", 6}, {"OF", 5, 1}, {"TIME LEFT", 9}});
  for (const Json& job : jobs) {
    panel.add({fmt::format("{} {} {}", cell(job.at("id")), cell(job.at("kind")), cell(job.at("volume"))),
               percent_cell(job.at("percent")), brief_bytes(job.at("total_bytes")),
               job.at("problem").is_null() ? seconds_cell(job.at("seconds_left")) : "waiting"});
  }
  return panel;
}

// Of the other nodes, only those that served something.
Panel sources_panel(const Json& sources) {
  Panel panel({{"READ FROM"}, {"READ/s", 6}, {"B/s", 5}});
  for (const Json& source : sources) {
    if (source.at("level") == "node" && source.at("per_second") == 0) continue;
    panel.add({source_cell(source), brief_count(source.at("per_second")),
               brief_bytes(source.at("bytes_per_second"))});
  }
  return panel;
}

Panel nodes_panel(const Json& view) {
  Panel panel({{"NODE"}, {"LINK", 6}, {"HITS", 5}});
  const auto weight = [&](const Json& node) {
    return std::tuple(node.at("up") == false, node.at("name") == view.at("node"),
                      !node.at("round_trip_us").is_null());
  };
  for (const Json& node : highest_first(view.at("nodes"), weight)) {
    std::string link = node.at("name") == view.at("node") ? "self" : brief_time(node.at("round_trip_us"));
    if (node.at("up") == false) link = "DOWN";
    panel.add({cell(node.at("name")), link, percent_cell(node.at("hit_percent"))});
  }
  return panel;
}

std::string brief_bits(const Json& bytes) {
  return bytes.is_null() ? "-" : brief_count(8 * bytes.get<double>());
}

double sum_of_parts(const Json& parts) {
  double sum = 0;
  for (const Json& part : parts) sum += part.get<double>();
  return sum;
}

Panel links_panel(const Json& links) {
  Panel panel({{"LINK, bit/s"},
               {"RATE", 5},
               {"QUEUE", 6},
               {"LIMIT", 5, 2},
               {"BG LIMIT", 5, 7},
               {"USED", 5},
               {"DEMAND", 5, 3},
               {"PREFETCH", 5, 4},
               {"BG", 5, 3},
               {"SAVED", 5, 1},
               {"ZEROES", 5, 8},
               {"COMPRESSION", 5, 8},
               {"REFERENCES", 5, 8}});
  const auto weight = [](const Json& link) {
    return sum_of_parts(link.at("sent").at("used_bytes_per_second")) +
           sum_of_parts(link.at("received").at("used_bytes_per_second"));
  };
  for (const Json& link : highest_first(links, weight)) {
    for (const char* direction : kDirections) {
      const Json& figures = link.at(direction);
      const Json& used = figures.at("used_bytes_per_second");
      const Json& saved = figures.at("saved_bytes_per_second");
      panel.add(
          {link_cell(link, direction), brief_bits(figures.at("rate_bytes_per_second")),
           brief_time(figures.at("queueing_delay_us")), brief_bits(figures.at("limit_bytes_per_second")),
           brief_bits(figures.at("background_limit_bytes_per_second")), brief_bits(sum_of_parts(used)),
           brief_bits(used.at("demand")), brief_bits(used.at("prefetch")), brief_bits(used.at("background")),
           brief_bits(sum_of_parts(saved)), brief_bits(saved.at("zeroes")),
           brief_bits(saved.at("compression")), brief_bits(saved.at("references"))});
    }
  }
  return panel;
}

std::string space_of(const char* name, const Json& medium, const char* size) {
  if (medium.is_null()) return {};
  if (!medium.value("problem", Json()).is_null()) return fmt::format("{} OFF, ", name);
  return fmt::format("{} {} of {}, ", name, brief_bytes(medium.at("used_bytes")),
                     brief_bytes(medium.at(size)));
}

std::string summary_of(const Json& view) {
  const Json& cache = view.at("cache");
  const Json& nodes = view.at("nodes");
  const auto up =
      std::count_if(nodes.begin(), nodes.end(), [](const Json& node) { return node.at("up") == true; });
  double saved = 0;
  double errors = 0;
  for (const Json& volume : view.at("volumes")) {
    saved += volume.at("saved_bytes_per_second").get<double>();
    errors += volume.at("errors_per_second").get<double>();
  }
  return fmt::format("{}: {}, up {}{}\n", squeezed(cell(view.at("node")), 20),
                     view.at("healthy") == true ? "healthy" : "UNHEALTHY",
                     format_duration(std::chrono::seconds(view.at("uptime_seconds").get<int64_t>())),
                     nodes.empty() ? "" : fmt::format(", {} of {} nodes up", up, nodes.size())) +
         space_of("memory", cache, "memory_bytes") + space_of("disk", cache.at("disk"), "size_bytes") +
         space_of("journal", cache.at("journal"), "size_bytes") +
         fmt::format("policy {}\n", cell(cache.at("policy"))) +
         fmt::format("sessions {}, commands in flight {}, errors {}/s, origin traffic saved {}B/s\n",
                     cell(view.at("sessions")), cell(view.at("commands_in_flight")), brief_count(errors),
                     brief_bytes(saved));
}

// Each panel gets its heading and a row if there is room, and then they take further rows in turn.
std::string stacked(const std::vector<Panel>& panels, ScreenSize room) {
  std::vector<size_t> wanted;
  std::vector<size_t> given;
  for (const Panel& panel : panels) {
    wanted.push_back(panel.height(room.columns));
    given.push_back(wanted.back() > 0 && room.rows >= 3 ? 2 : 0);
    if (given.back() > 0) room.rows -= 3;
  }
  for (size_t before = 0; before != room.rows;) {
    before = room.rows;
    for (size_t i = 0; i < panels.size() && room.rows > 0; ++i) {
      if (given[i] == 0 || given[i] == wanted[i]) continue;
      ++given[i];
      --room.rows;
    }
  }
  std::string text;
  for (size_t i = 0; i < panels.size(); ++i) {
    if (given[i] > 0) text += '\n' + panels[i].text({room.columns, given[i]});
  }
  return text;
}

// Between two facts if it can be, so that no figure loses its end.
std::string_view cut_to(std::string_view line, size_t columns) {
  if (line.size() <= columns) return line;
  const size_t comma = line.rfind(", ", columns);
  return line.substr(0,
                     std::min(comma != std::string_view::npos ? comma : line.rfind(' ', columns), columns));
}

std::string wrapped(const std::string& text, size_t columns) {
  std::string lines;
  size_t used = 0;
  for (const std::string_view word : split(text, ' ')) {
    if (used > 0) lines += used + 1 + word.size() > columns ? '\n' : ' ';
    used = lines.ends_with(' ') ? used + 1 + word.size() : word.size();
    lines += word;
  }
  return lines + '\n';
}

}  // namespace

std::string render_top(const Json& view, std::optional<ScreenSize> screen) {
  constexpr size_t kSummaryRows = 3;
  const ScreenSize room = screen.value_or(kNoLimit);
  std::string text = cell(view.at("time")).substr(11, 8) + ' ';
  if (view.contains("error")) {
    text += "waiting for splaygate\n" + wrapped(printable(cell(view.at("error"))), room.columns);
  } else {
    text += summary_of(view) +
            stacked({volumes_panel(view.at("volumes")), jobs_panel(view.at("jobs")),
                     sources_panel(view.at("sources")), nodes_panel(view), links_panel(view.at("links"))},
                    {room.columns, room.rows - std::min(room.rows, kSummaryRows)});
  }
  if (!screen) return text;
  constexpr std::string_view kKeys = "  q quits";
  if (const size_t end = text.find('\n'); end + kKeys.size() <= room.columns)
    text.insert(end, fmt::format("{:>{}}", kKeys, room.columns - end));
  std::string clipped;
  for (const std::string_view line : split(text, '\n'))
    clipped.append(cut_to(line, room.columns)).append("\n");
  return clipped;
}

}  // namespace splaygate::ctl
