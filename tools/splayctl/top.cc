#include "tools/splayctl/top.h"

#include <fmt/chrono.h>

#include <thread>

#include "tools/splayctl/rates.h"
#include "tools/splayctl/render_top.h"
#include "tools/splayctl/terminal.h"

namespace splaygate::ctl {
namespace {

using SteadyClock = std::chrono::steady_clock;

// So that a screen does not stay empty for a long interval.
constexpr Duration kFirstLook = std::chrono::milliseconds(200);

// Yields the rates since the last answer, or why there is none.
class Sampler {
 public:
  explicit Sampler(std::string socket_path)
      : socket_path_(std::move(socket_path)), last_(take_sample(socket_path_)) {}

  Json next() {
    Json view{{"time", fmt::format("{:%FT%T%z}", fmt::localtime(std::time(nullptr)))}};
    try {
      Sample sample = take_sample(socket_path_);
      view.update(rates_between(last_, sample));
      last_ = std::move(sample);
    } catch (const std::runtime_error& error) {
      view["error"] = error.what();
    }
    return view;
  }

 private:
  std::string socket_path_;
  Sample last_;
};

// After a pause, it does not make up for the views that were missed.
SteadyClock::time_point following(SteadyClock::time_point due, Duration interval) {
  return (due + interval > SteadyClock::now() ? due : SteadyClock::now()) + interval;
}

void fill_terminal(Sampler& sampler, Duration interval, uint64_t count) {
  Terminal terminal;
  Json view;
  SteadyClock::time_point due = SteadyClock::now() + std::min(interval, kFirstLook);
  for (uint64_t shown = 0;;) {
    const Terminal::Event event = terminal.wait_until(due);
    if (event == Terminal::Event::kQuit) return;
    if (event == Terminal::Event::kTime) {
      if (shown++ == count) return;
      view = sampler.next();
      due = following(due, interval);
    }
    if (!view.is_null()) terminal.draw(render_top(view, terminal.size()));
  }
}

}  // namespace

int run_top(const Call& call) {
  const Duration interval = call.interval("--interval").value_or(std::chrono::seconds(1));
  const uint64_t count = call.count("--count").value_or(UINT64_MAX);
  Sampler sampler(call.socket());
  if (!call.has("--json") && Terminal::is_there()) {
    fill_terminal(sampler, interval, count);
    return 0;
  }
  Json view;
  SteadyClock::time_point due = SteadyClock::now();
  for (uint64_t shown = 0; shown < count && std::fflush(stdout) == 0; ++shown) {
    due = following(due, interval);
    std::this_thread::sleep_until(due);
    view = sampler.next();
    fmt::print("{}\n", call.has("--json") ? view.dump(-1, ' ', false, Json::error_handler_t::replace)
                                          : render_top(view, std::nullopt));
  }
  return view.contains("error") ? kFailure : 0;
}

}  // namespace splaygate::ctl
