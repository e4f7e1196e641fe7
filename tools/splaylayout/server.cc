#include "tools/splaylayout/server.h"

#include "tools/splaylayout/cached_disk.h"
#include "tools/splaylayout/daemon_link.h"
#include "tools/splaylayout/map/advisor.h"
#include "tools/splaylayout/sandbox.h"

namespace splaygate::layout {
namespace {

class HelperServer : Immovable {
 public:
  HelperServer(DaemonLink& link, const protocol::Hello& hello)
      : link_(link),
        disk_(hello.disk_bytes, static_cast<uint32_t>(hello.sector_bytes),
              [&link](Extent range) { return link.read_disk(range); }) {}

  bool run() {
    while (const std::optional<DaemonLink::Message> message = link_.receive()) {
      if (!handle(message->kind, message->body)) return false;
      // Calls come in runs, and the next should not find a step of mapping in its way.
      if (link_.wait(1)) continue;
      while (advisor_.work() && !link_.wait(0)) continue;
    }
    return true;
  }

 private:
  using Kind = protocol::Kind;
  using Layout = blockcache::Layout;

  bool handle(Kind kind, Bytes body) {
    switch (kind) {
      case Kind::kPing: return reply(Kind::kReady, protocol::kVersion);
      case Kind::kQuestion: return hints(protocol::decode<Layout::Question>(body));
      case Kind::kSurvey: return regions();
      case Kind::kWalk: return list(protocol::decode<protocol::Walk>(body));
      case Kind::kChanges: return note_changes(protocol::decode<std::vector<Extent>>(body));
      default: return false;
    }
  }

  bool hints(const std::optional<Layout::Question>& question) {
    return question && reply(Kind::kHints, advisor_.hints(*question));
  }

  bool regions() {
    std::vector<Layout::Region> all = advisor_.regions();
    if (all.size() > protocol::kMaxRegions) all.resize(protocol::kMaxRegions);
    return reply(Kind::kRegions, all);
  }

  bool list(const std::optional<protocol::Walk>& walk) {
    if (!walk) return false;
    const Result<Layout::Listing> listing = advisor_.list(walk->path, walk->cursor);
    return listing ? reply(Kind::kListing, *listing) : reply(Kind::kRefusal, listing.reason());
  }

  bool note_changes(const std::optional<std::vector<Extent>>& ranges) {
    if (!ranges) return false;
    for (const Extent range : *ranges) {
      disk_.drop(range);
      advisor_.note_change(range);
    }
    return true;
  }

  template <class T>
  bool reply(Kind kind, const T& value) {
    link_.send(kind, protocol::encode(value));
    return true;
  }

  DaemonLink& link_;
  CachedDisk disk_;
  Advisor advisor_{disk_};
};

}  // namespace

bool serve_daemon(int socket) {
  std::optional<Failure> refusal = enter_sandbox(socket);
  DaemonLink link(socket);
  const std::optional<DaemonLink::Message> first = link.receive();
  if (!first || first->kind != protocol::Kind::kHello) return false;
  const auto hello = protocol::decode<protocol::Hello>(first->body);
  if (!hello || hello->version != protocol::kVersion)
    refusal = Failure{"it is of another release than the daemon; restart the daemon"};
  if (refusal) {
    link.send(protocol::Kind::kRefusal, protocol::encode(refusal->reason));
    return false;
  }
  link.send(protocol::Kind::kReady, protocol::encode(protocol::kVersion));
  return HelperServer(link, *hello).run();
}

}  // namespace splaygate::layout
