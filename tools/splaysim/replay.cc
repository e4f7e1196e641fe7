#include "tools/splaysim/replay.h"

#include <fmt/core.h>

#include "tools/splaysim/trace_reader.h"

namespace splaygate::sim {
namespace {

// One line on stderr, which appears once the work has taken a while and is erased at its end.
class ProgressLine : Immovable {
 public:
  ~ProgressLine() {
    if (shown_) static_cast<void>(std::fputs("\r\x1b[K", stderr));
  }

  void update(uint64_t requests, std::optional<double> share) {
    const auto now = std::chrono::steady_clock::now();
    if (now < due_) return;
    due_ = now + kInterval;
    shown_ = true;
    fmt::print(stderr, "\r{} requests{}", requests, share ? fmt::format(", {:.0f}%", 100 * *share) : "");
  }

 private:
  static constexpr std::chrono::milliseconds kInterval{500};

  std::chrono::steady_clock::time_point due_ = std::chrono::steady_clock::now() + kInterval;
  bool shown_ = false;
};

}  // namespace

Curve replay(const std::string& path, NodeSettings settings, std::vector<uint64_t> sizes,
             bool show_progress) {
  TraceReader reader(path);
  std::sort(sizes.begin(), sizes.end());
  sizes.erase(std::unique(sizes.begin(), sizes.end()), sizes.end());
  Curve curve;
  std::deque<SimulatedNode> nodes;
  for (const uint64_t size : sizes) {
    settings.memory_bytes = size;
    nodes.emplace_back(settings);
    curve.points.push_back({settings, {}});
  }

  ProgressLine progress;
  uint64_t requests = 0;
  while (const std::optional<Request> request = reader.next()) {
    for (SimulatedNode& node : nodes) node.serve(*request);
    if (++requests % 1024 == 0 && show_progress) progress.update(requests, reader.progress());
  }
  if (requests == 0) throw BadInput("the trace holds no requests");

  curve.trace = path;
  curve.volumes = reader.volumes();
  for (size_t i = 0; i < nodes.size(); ++i) curve.points[i].totals = nodes[i].totals();
  return curve;
}

}  // namespace splaygate::sim
