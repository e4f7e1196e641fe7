#include "chain/push/pusher.h"

namespace splaygate::chain {
namespace {

// A miss finds at most this many reads for pushes in the origin's queue.
constexpr size_t kMaxReadsAtHome = 32;

}  // namespace

Pusher::Pusher(CoherentVolume& volume, RequestHandler& requests, Puller& puller)
    : volume_(volume), requests_(requests), puller_(puller), read_ended_(volume.context().scheduler) {}

Task<Pushed> Pusher::answer(LinkPtr link, Pull request,
                            std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) {
  if (!requests_.registered_child(*link, request.session, {})) co_return Pushed();
  const Requester requester{.kind = Requester::Kind::kBelow,
                            .name = link->peer(),
                            .hops_made = request.session.hops,
                            .is_prefetch = true};
  request.question.reader = mix(request.question.reader ^ hash_text(link->peer()));
  const std::shared_ptr<Home> home = volume_.home();
  Task<std::optional<Layout::Hints>> asking =
      home ? home->hints(request.question) : pull_hints(request, requester);
  const std::optional<Layout::Hints> hints = co_await asking;
  const LeaseTable::ChildPtr child = requests_.registered_child(*link, request.session, {});
  if (!child) co_return Pushed();
  if (!hints) co_return Pushed{Status::kUnsupported};

  // The ranges are registered before they are announced, and read after. So a change is either in their data,
  // or follows the announcement as an invalidation.
  const Announce announcement{request.session, request.number, choose(*child, request, hints->ranges),
                              hints->is_known, hints->has_more};
  link->send(announcement);

  Pushed reply{Status::kOk};
  reply.parts.reserve(announcement.hints.size());
  Gate reading(volume_.context().scheduler);
  for (const Announce::Hint& hint : announcement.hints) {
    if (!hint.is_pushed) continue;
    while (home && reads_ >= kMaxReadsAtHome && prefetch_handle->in_background()) co_await read_ended_.wait();
    Pushed::Part& part = reply.parts.emplace_back();
    part.offset = hint.range.offset;
    // Between here and the home, what the parent is not pushing has to queue like any prefetch.
    reading.spawn(
        read(*link, request.session,
             {.range = hint.range, .prefetch_handle = prefetch_handle, .skips_queue = home != nullptr},
             requester, part.data));
  }
  co_await reading.drained();
  std::erase_if(reply.parts, [](const Pushed::Part& part) { return part.data.status != Status::kOk; });
  co_return reply;
}

Task<std::optional<Layout::Hints>> Pusher::pull_hints(Pull request, Requester requester) {
  if (!puller_.is_available()) co_return std::nullopt;
  const std::shared_ptr<PendingPull> pending = puller_.pull(std::move(request), std::move(requester));
  const Announce* announcement = co_await pending->await_announcement();
  Layout::Hints hints;
  if (announcement == nullptr) {
    const std::optional<Status> status = co_await pending->await_reply();
    co_return status == Status::kUnsupported ? std::nullopt : std::optional(hints);
  }
  hints = {{}, announcement->is_known, announcement->has_more};
  for (const Announce::Hint& hint : announcement->hints) hints.ranges.push_back(hint.range);
  co_return hints;
}

// Cuts the ranges into runs of pages that the child may have, and runs that it is to be pushed. A range that
// is shorter than the cache's least block grows to that.
std::vector<Announce::Hint> Pusher::choose(LeaseTable::Child& child, const Pull& request,
                                           const std::vector<Extent>& ranges) {
  constexpr uint64_t kPageBytes = SentPages::kPageBytes;
  LeaseTable& leases = volume_.lease_table();
  const DiskInfo* disk = volume_.source().disk();
  std::vector<Announce::Hint> hints;
  uint64_t room = Pull::kMaxBytes;
  for (Extent range : ranges) {
    range = Extent{range.offset, std::max<uint64_t>(range.length, blockcache::kMinBlockBytes)}.first(room);
    if (disk == nullptr || !disk->holds(range)) continue;
    room -= range.length;
    const size_t first = hints.size();
    for (Extent rest = range; !rest.empty(); rest = rest.from(rest.offset + kPageBytes)) {
      const Extent page = rest.first(kPageBytes);
      const bool is_pushed = leases.holding(child, page.offset) < request.pushed_below;
      if (hints.size() == first || hints.back().is_pushed != is_pushed)
        hints.push_back({{page.offset, 0}, is_pushed});
      hints.back().range.length += page.length;
    }
    for (const Announce::Hint& hint : std::span(hints).subspan(first)) {
      if (hint.is_pushed) leases.register_copy(child, hint.range);
    }
  }
  return hints;
}

Task<> Pusher::read(const Link& link, const SessionId& session, blockcache::Miss miss, Requester requester,
                    Data& data) {
  ++reads_;
  if (volume_.cached().is_doubted(miss.range)) co_await requests_.revalidate(miss.range);
  if (requests_.registered_child(link, session, miss.range))
    data = co_await requests_.serve(std::move(miss), std::move(requester));
  --reads_;
  read_ended_.notify();
}

}  // namespace splaygate::chain
