#include "tools/rig/relay.h"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>

#include <array>
#include <cstring>
#include <deque>
#include <span>

#include "base/extent.h"
#include "tools/rig/process.h"

namespace splaygate::rig {
namespace {

constexpr size_t kChunkBytes = 64 * kKiB;
constexpr size_t kMaxHeldBytes = 32 * kMiB;
constexpr Duration kLongestWait = std::chrono::milliseconds(10);
// Waking from idle is slow, and would make a link longer than it is said to be. So the last stretch before a
// delivery is spun, and the delay counts from when the kernel had the bytes.
constexpr Duration kSpun = std::chrono::microseconds(100);

void ask_for_arrival_times(int fd) {
  const int on = 1;
  setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &on, sizeof on);
}

ssize_t receive_timed(int fd, std::span<char> into, Time& arrival) {
  iovec piece{into.data(), into.size()};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(timespec))> control{};
  msghdr message{nullptr, 0, &piece, 1, control.data(), control.size(), 0};
  const ssize_t count = recvmsg(fd, &message, MSG_DONTWAIT);
  const Duration calendar = std::chrono::system_clock::now().time_since_epoch();
  arrival = now();
  if (const cmsghdr* header = count > 0 ? CMSG_FIRSTHDR(&message) : nullptr) {
    timespec stamp{};
    std::memcpy(&stamp, CMSG_DATA(header), sizeof stamp);
    const Duration age = calendar - std::chrono::seconds(stamp.tv_sec) - Duration(stamp.tv_nsec);
    arrival -= std::clamp(age, Duration::zero(), kLongestWait);
  }
  return count;
}

Modem::Way opposite(Modem::Way way) { return way == Modem::Way::kUp ? Modem::Way::kDown : Modem::Way::kUp; }

}  // namespace

// One direction of a connection.
struct Relay::Flow {
  bool wants_input() const { return !ended && held < kMaxHeldBytes && outlook.has_room; }

  void take() {
    std::array<char, kChunkBytes> bytes;  // NOLINT(*-member-init): recv fills it
    Time arrival;
    const ssize_t count = receive_timed(from, bytes, arrival);
    if (count < 0 && errno == EAGAIN) return;
    ended = count <= 0;
    const size_t size = ended ? 0 : static_cast<size_t>(count);
    held += size;
    modem->enqueue(way, outlet, arrival, std::string(bytes.data(), size));
  }

  // False once the connection is over.
  bool deliver() {
    blocked = false;
    outlook = modem->collect(way, *outlet, on_the_way);
    while (!on_the_way.empty() && on_the_way.front().left + one_way <= now()) {
      std::string& bytes = on_the_way.front().bytes;
      if (bytes.empty()) return false;
      const ssize_t count = send(to, bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
      if (count < 0) return blocked = errno == EAGAIN;
      held -= static_cast<size_t>(count);
      if (bytes.erase(0, static_cast<size_t>(count)).empty()) on_the_way.pop_front();
    }
    return true;
  }

  Time next_wake() const {
    const Time room = outlook.has_room ? kNever : outlook.next_departure;
    if (blocked) return room;
    if (on_the_way.empty()) {
      const bool in_modem = (held > 0 || ended) && outlook.next_departure != kNever;
      return in_modem ? std::min(room, outlook.next_departure + one_way) : room;
    }
    // With a rate, spinning for every packet would take much of a core. A reply is complete with its last.
    const bool spins = !outlook.has_rate || held == on_the_way.front().bytes.size();
    return std::min(room, on_the_way.front().left + one_way - (spins ? kSpun : Duration::zero()));
  }

  int from;
  int to;
  Duration one_way;
  std::shared_ptr<Modem> modem;
  Modem::Way way;
  std::shared_ptr<Modem::Outlet> outlet = std::make_shared<Modem::Outlet>();
  Modem::Outlook outlook{};
  std::deque<Modem::Packet> on_the_way{};
  size_t held = 0;  // in the modem and after it
  bool ended = false;
  bool blocked = false;
};

struct Relay::Pair {
  Pair(io::Fd accepted, io::Fd connected, const Relay& relay, const std::shared_ptr<Modem>& modem)
      : client(std::move(accepted)),
        server(std::move(connected)),
        flows{{{client.get(), server.get(), relay.one_way_, modem, relay.outward_},
               {server.get(), client.get(), relay.one_way_, modem, opposite(relay.outward_)}}} {
    ask_for_arrival_times(client.get());
    ask_for_arrival_times(server.get());
  }

  io::Fd client;
  io::Fd server;
  std::array<Flow, 2> flows;
};

Relay::Relay(uint16_t to_port, Duration round_trip, uint64_t bytes_per_second)
    : listener_(listen_on(port_.number())),
      to_port_(to_port),
      one_way_(round_trip / 2),
      bytes_per_second_(bytes_per_second),
      thread_([this] { run(); }) {}

Relay::Relay(uint16_t to_port, Duration round_trip, std::shared_ptr<Modem> modem, Modem::Way outward)
    : listener_(listen_on(port_.number())),
      to_port_(to_port),
      one_way_(round_trip / 2),
      modem_(std::move(modem)),
      outward_(outward),
      thread_([this] { run(); }) {}

Relay::~Relay() {
  stopping_ = true;
  thread_.join();
}

void Relay::set_state(State state) {
  wanted_ = state;
  eventually([&] { return in_force_ == state; });
}

std::shared_ptr<Modem> Relay::modem_for_connection() const {
  if (modem_) return modem_;
  const double buffer = static_cast<double>(bytes_per_second_) * seconds_of(2 * one_way_ + kLongestWait);
  return std::make_shared<Modem>(Modem::Rates{bytes_per_second_, bytes_per_second_},
                                 std::max<uint64_t>(1, static_cast<uint64_t>(buffer)));
}

// Waits until there is something to do. True if a connection is waiting to be accepted.
bool Relay::take_input(std::list<Pair>& pairs) {
  std::vector<pollfd> watched{{listener_.get(), POLLIN, 0}};
  std::vector<Flow*> flows;
  Time wake = now() + kLongestWait;
  for (Pair& pair : pairs) {
    for (Flow& flow : pair.flows) {
      flows.push_back(&flow);
      watched.push_back({flow.wants_input() ? flow.from : -1, POLLIN, 0});
      watched.push_back({flow.blocked ? flow.to : -1, POLLOUT, 0});
      wake = std::min(wake, flow.next_wake());
    }
  }
  const timespec timeout{0, std::max(wake - now(), Duration::zero()).count()};
  if (timeout.tv_nsec == 0) sched_yield();
  ppoll(watched.data(), watched.size(), &timeout, nullptr);

  for (size_t i = 0; i < flows.size(); ++i) {
    if (watched[1 + 2 * i].revents != 0) flows[i]->take();
  }
  return watched[0].revents != 0;
}

void Relay::run() {
  prctl(PR_SET_TIMERSLACK, 1);
  std::list<Pair> pairs;
  while (!stopping_) {
    const State state = wanted_;
    if (state == State::kCut) pairs.clear();
    if (state == State::kCut && in_force_ != state && modem_) modem_->drop_abandoned();
    in_force_ = state;
    if (state == State::kSilent) {
      std::this_thread::sleep_for(kLongestWait);
      continue;
    }
    pairs.remove_if([](Pair& pair) { return !pair.flows[0].deliver() || !pair.flows[1].deliver(); });

    if (!take_input(pairs)) continue;
    io::Fd client(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    if (io::Fd server = state == State::kOpen ? connect_to(to_port_) : io::Fd())
      pairs.emplace_back(std::move(client), std::move(server), *this, modem_for_connection());
  }
}

}  // namespace splaygate::rig
