#include "tools/splayctl/actions.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/random.h>

#include "base/extent.h"
#include "base/merge_extents.h"
#include "base/text.h"
#include "gateway/io/fd.h"
#include "tools/splayctl/cells.h"

namespace splaygate::ctl {
namespace {

// For a step that moves megabytes, perhaps under a low limit. The daemon fails it if nothing moves.
constexpr std::chrono::hours kPatienceWithTheLink(24);
// So that a request stays within what the daemon reads.
constexpr size_t kRangesInStep = 256;

// On standard error, if that is a terminal.
class ProgressBar : Immovable {
 public:
  explicit ProgressBar(uint64_t total) : total_(std::max<uint64_t>(1, total)) { show(0); }
  ~ProgressBar() {
    if (visible_) static_cast<void>(std::fputs("\r\033[K", stderr));
  }

  void show(uint64_t done) const {
    constexpr size_t kWidth = 40;
    const double share = std::min(1.0, static_cast<double>(done) / static_cast<double>(total_));
    const Duration elapsed = std::chrono::steady_clock::now() - start_;
    const std::string left =
        done == 0
            ? ""
            : format_duration(std::chrono::ceil<std::chrono::seconds>(elapsed * (1 / share - 1))) + " left";
    if (visible_)
      fmt::print(stderr, "\r[{:<{}}] {:3.0f}%  {}\033[K",
                 std::string(static_cast<size_t>(share * kWidth), '#'), kWidth, 100 * share, left);
  }
  // In the place of the bar.
  void say(const std::string& text) const {
    if (visible_) fmt::print(stderr, "\r{}\033[K", text);
  }

 private:
  uint64_t total_;
  bool visible_ = isatty(STDERR_FILENO) == 1;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

Extent extent_of(const Json& range) {
  return {range.at("offset").get<uint64_t>(), range.at("bytes").get<uint64_t>()};
}

// In the disk's order, and each byte once.
std::vector<Extent> ranges_under_path(const std::string& socket_path, const Call& call, uint64_t& files) {
  const std::string path = call.text("--path");
  Json request{{"verb", "volume files"},
               {"volume", call.text("VOLUME")},
               {"path", std::vector<uint8_t>(path.begin(), path.end())}};
  std::vector<Extent> found;
  do {
    const Json step = ask_daemon(socket_path, request, kPatienceWithTheLink);
    for (const Json& range : step.at("ranges")) found.push_back(extent_of(range));
    files += step.at("files").get<uint64_t>();
    request["cursor"] = step.at("cursor").get<uint64_t>();
  } while (request["cursor"] != 0);
  return merged(std::move(found));
}

// Takes what one request is to load from the front of `ranges`: a part of a long one, or many short ones.
std::vector<Extent> next_step(std::span<Extent>& ranges, uint64_t at_most, size_t most_ranges) {
  std::vector<Extent> step;
  for (uint64_t room = std::min(at_most, 8 * kMiB);
       room > 0 && !ranges.empty() && step.size() < most_ranges;) {
    step.push_back(ranges.front().first(room));
    room -= step.back().length;
    ranges.front() = ranges.front().from(step.back().end());
    if (ranges.front().empty()) ranges = ranges.subspan(1);
  }
  return step;
}

std::vector<Extent> ranges_to_warm(const std::string& socket_path, const Call& call, const Json& status) {
  // This also refuses a volume that is not there.
  const Json hot = ask_daemon(
      socket_path, {{"verb", "volume hot"}, {"volume", call.text("VOLUME")}, {"count", UINT32_MAX}});
  if (call.has("--hot")) {
    std::vector<Extent> ranges;
    for (const Json& range : hot.at("ranges")) ranges.push_back(extent_of(range));
    return ranges;
  }
  const Json volume = entry_named(status.at("volumes"), call.text("VOLUME"));
  if (volume.is_null()) return {};
  if (volume.at("size_bytes").is_null())
    throw std::runtime_error("the volume is not online here; 'splayctl status' says why");
  const auto size = volume.at("size_bytes").get<uint64_t>();
  const uint64_t offset = call.size("--offset").value_or(0);
  if (offset >= size) throw std::runtime_error("the volume has only " + format_size(size));
  return {Extent::between(offset, size).first(call.size("--length").value_or(size))};
}

uint64_t migrated(const std::string& socket_path, const char* figure) {
  const Json stats = ask_daemon(socket_path, {{"verb", "stats"}});
  uint64_t bytes = 0;
  for (const Json& volume : stats.at("volumes"))
    bytes += volume.at("chain").at("migration").at(figure).get<uint64_t>();
  return bytes;
}

// Repeats the request until it is done. Returns how much was destaged meanwhile.
uint64_t await_drain(const std::string& socket_path, Json request) {
  using Clock = std::chrono::steady_clock;
  uint64_t before = 0;
  const Json status = ask_daemon(socket_path, {{"verb", "status"}});
  for (const Json& volume : status.at("volumes")) {
    if (volume.at("name") == request.at("volume")) before = volume.value("destaged_bytes", uint64_t{0});
  }
  Json step = ask_daemon(socket_path, request);
  // The journal may be another node's. A daemon of an earlier release has only its own, and does not say.
  before = step.value("destaged_before_bytes", before);
  const auto destaged = [&] { return step.at("destaged_bytes").get<uint64_t>() - before; };
  request["mark"] = step.at("mark");
  const ProgressBar bar(destaged() + step.at("dirty_bytes").get<uint64_t>());
  for (Clock::time_point moved = Clock::now(); step.at("done") == false; bar.show(destaged())) {
    const uint64_t so_far = destaged();
    step = ask_daemon(socket_path, request);
    if (destaged() != so_far) moved = Clock::now();
    if (step.at("done") == true || seconds_of(Clock::now() - moved) < step.at("patience_seconds")) continue;
    throw std::runtime_error(fmt::format(
        "{} are still dirty, and splaygate goes on trying: {}",
        format_size(step.at("dirty_bytes").get<uint64_t>()),
        step.at("problem").is_null() ? "the origin does not answer" : step.at("problem").get<std::string>()));
  }
  return destaged();
}

}  // namespace

Json flush_volume(const std::string& socket_path, const std::string& volume) {
  return {{"volume", volume},
          {"destaged_bytes", await_drain(socket_path, {{"verb", "volume flush"}, {"volume", volume}})}};
}

Json change_mode(const std::string& socket_path, const std::string& volume, const std::string& mode) {
  const uint64_t destaged =
      await_drain(socket_path, {{"verb", "volume mode"}, {"volume", volume}, {"mode", mode}});
  return {{"volume", volume}, {"mode", mode}, {"destaged_bytes", destaged}, {"outlasts_restart", false}};
}

Json move_role(const Call& call) {
  // It can take two of the longest leases.
  constexpr std::chrono::minutes kPatience{30};
  const Json request{{"verb", call.verb},
                     {"volume", call.text("VOLUME")},
                     {"node", call.text("NODE")},
                     {"force", call.has("--force")}};
  // The default socket would be another daemon's, once this one has stopped.
  const std::string socket_path = call.socket();
  Json result = ask_daemon(socket_path, request, kPatience);
  for (const ProgressBar line(0); !result.at("waiting_for").is_null();) {
    line.say(result.at("waiting_for"));
    result = ask_daemon(socket_path, request, kPatience);
  }
  result.erase("waiting_for");
  return result;
}

// Unless it is given a length, it stops where more would only evict what it has just loaded.
Json warm_volume(const Call& call) {
  const std::string socket_path = call.socket();
  const Json status = ask_daemon(socket_path, {{"verb", "status"}});
  uint64_t files = 0;
  std::vector<Extent> ranges = call.has("--path") ? ranges_under_path(socket_path, call, files)
                                                  : ranges_to_warm(socket_path, call, status);
  uint64_t wanted = 0;
  for (const Extent range : ranges) wanted += range.length;
  const uint64_t total =
      call.has("--length") ? wanted : std::min(wanted, status.at("cache").at("memory_bytes").get<uint64_t>());

  const ProgressBar bar(total);
  uint64_t done = 0;
  for (std::span rest(ranges); done < total; bar.show(done)) {
    // A daemon that has no paths takes one range at a time.
    const std::vector<Extent> step = next_step(rest, total - done, call.has("--path") ? kRangesInStep : 1);
    Json request{{"verb", "volume warm"},
                 {"volume", call.text("VOLUME")},
                 {"offset", step.front().offset},
                 {"bytes", step.front().length}};
    for (const Extent range : std::span(step).subspan(1))
      request["more"].push_back({{"offset", range.offset}, {"bytes", range.length}});
    if (ask_daemon(socket_path, request, kPatienceWithTheLink).at("end") < step.front().end())
      throw std::runtime_error("the volume has shrunk");
    for (const Extent range : step) done += range.length;
  }
  const Json disk = status.at("cache").value("disk", Json());
  Json result{{"volume", call.text("VOLUME")},
              {"warmed_bytes", done},
              {"left_out_bytes", wanted - done},
              {"outlasts_restart", !disk.is_null() && disk.at("problem").is_null()}};
  if (call.has("--path")) result["files"] = files;
  return result;
}

// Initiators may go on filling the cache, so it stops after as many blocks as there were.
Json drain_node(const std::string& socket_path) {
  const std::string node = ask_daemon(socket_path, {{"verb", "chain show"}}).at("node");
  const auto blocks = ask_daemon(socket_path, {{"verb", "status"}}).at("cache").at("blocks").get<uint64_t>();
  const uint64_t sent_before = migrated(socket_path, "sent_bytes");
  const ProgressBar bar(blocks);
  uint64_t done = 0;
  for (uint64_t evicted = 1; done < blocks && evicted > 0; bar.show(done += evicted)) {
    evicted = ask_daemon(socket_path, {{"verb", "chain drain"}}, kPatienceWithTheLink)
                  .at("evicted_blocks")
                  .get<uint64_t>();
  }
  return {{"node", node},
          {"evicted_blocks", done},
          {"sent_bytes", migrated(socket_path, "sent_bytes") - sent_before},
          {"outlasts_restart", false}};
}

Json make_key(const std::string& path) {
  std::array<uint8_t, 32> random{};
  if (getentropy(random.data(), random.size()) != 0)
    throw std::runtime_error("the system gives no random numbers");
  if (path.empty()) return {{"key", hex(random)}};
  const std::string line = hex(random) + '\n';
  const io::Fd file(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (!file || write(file.get(), line.data(), line.size()) != std::ssize(line) || fsync(file.get()) != 0) {
    throw std::runtime_error(fmt::format("cannot write {}: {}", path, io::error_text(errno)));
  }
  return {{"key_file", path}};
}

}  // namespace splaygate::ctl
