#include "chain/transport/outbox.h"

#include "chain/protocol/wire.h"

namespace splaygate::chain {
namespace {

constexpr uint64_t kShortTransferBytes = 260 * kKiB;
constexpr uint64_t kOpenBytesForShortTransfers = kMiB;
constexpr uint64_t kLeastProgressBytes = 512;
constexpr Duration kProbeInterval = std::chrono::seconds(2);

}  // namespace

// One message with data, from when it is sent until the peer has all that it needs of it.
class Outbox::Transfer final : public traffic::LinkScheduler::Sender {
 public:
  Transfer(Outbox& outbox, const Traffic& traffic, uint64_t bytes)
      : Sender(outbox.peer_.scheduler, traffic.io_class, traffic.flow, bytes),
        number(++outbox.last_transfer_),
        message_bytes(bytes),
        lane(lane_of(traffic.io_class)),
        changed(outbox.peer_.context.scheduler),
        outbox_(outbox) {
    outbox.transfers_[number] = this;
  }
  ~Transfer() {
    dequeue();
    outbox_.forget(*this);
  }

  Task<> send_whole(SliceList message, Grant memory) {
    whole_ = true;
    memory_ = std::move(memory);
    add(std::move(message));
    return await_sent();
  }

  // It packs one chunk while the last one leaves.
  Task<> send_pass(Packer& packer) {
    while (packer.has_chunks() && !is_over()) {
      packing_ = true;
      SliceList chunk = co_await packer.pack_next();
      packing_ = false;
      add(std::move(chunk));
      while (!is_over() && (!opened || chunks_.size() > 1)) co_await changed.wait();
    }
    co_await await_sent();
  }

  void resume() {
    if (!chunks_.empty() && !is_over()) enqueue();
  }
  bool has_sent_first_pass() const {
    return awaiting_missing != nullptr && !awaiting_missing->has_chunks() && !packing_ && chunks_.empty();
  }
  bool is_over() const { return withdrawn || outbox_.connection_ == nullptr; }

  const uint64_t number;
  const uint64_t message_bytes;
  Lane lane;  // for good, once it has been opened
  bool opened = false;
  bool withdrawn = false;
  uint64_t call = 0;
  bool is_reply = false;
  Packer* awaiting_missing = nullptr;
  Signal changed;

 private:
  void add(SliceList chunk) {
    chunks_.push_back(std::move(chunk));
    resume();
  }

  Task<> await_sent() {
    while (!chunks_.empty() && !is_over()) co_await changed.wait();
  }

  uint64_t take_turn(uint64_t frame_bytes) override {
    Fragment fragment{.io_class = io_class()};
    if (!whole_ && !opened) {
      if (!outbox_.try_open(*this)) {
        dequeue();
        return 0;
      }
      fragment.message_bytes = static_cast<uint32_t>(message_bytes);
      changed.notify();
    }
    const uint64_t left = size_of(chunks_.front()) - sent_;
    fragment.ends_chunk = whole_ || left <= frame_bytes + frame_bytes / 4;
    const uint64_t bytes = fragment.ends_chunk ? left : frame_bytes;
    append_part(chunks_.front(), sent_, bytes, fragment.data);
    sent_ += bytes;
    if (fragment.ends_chunk) {
      chunks_.erase(chunks_.begin());
      sent_ = 0;
      changed.notify();
    }
    if (chunks_.empty()) dequeue();
    outbox_.probe_if_due(lane);
    return outbox_.write_fragment(lane, whole_ ? 0 : number, std::move(fragment), std::move(memory_));
  }

  Outbox& outbox_;
  bool whole_ = false;
  bool packing_ = false;
  Grant memory_;
  RecycledVector<SliceList> chunks_;
  uint64_t sent_ = 0;  // of the first
};

Outbox::Outbox(PeerTraffic& peer, Connection& connection, Features features)
    : peer_(peer), connection_(&connection), features_(features), gate_(peer.context.scheduler) {}

void Outbox::send(const Traffic& traffic, const Envelope& envelope, Grant memory) {
  if (connection_ == nullptr) return;
  const Lane lane = lane_of(traffic.io_class);
  std::vector<DiskRun> disk_runs;
  SliceList bytes = encode(envelope, lane != Lane::kControl ? &disk_runs : nullptr, traffic.offset);
  const Message& message = envelope.message;
  if (!disk_runs.empty()) {
    const bool is_change = std::holds_alternative<Write>(message) || std::holds_alternative<Destage>(message);
    Packer::Input input{traffic, std::move(bytes), std::move(disk_runs), is_change};
    return gate_.spawn(
        carry(std::move(input), envelope.call, traits_of(message).is_reply, std::move(memory)));
  }
  const bool is_heartbeat = std::holds_alternative<Heartbeat>(message);
  const IoClass counted_as = is_heartbeat ? IoClass::kControl : traffic.io_class;
  if (is_heartbeat && lane != Lane::kControl) probe_if_due(lane);
  peer_.scheduler.count(counted_as, with_framing(size_of(bytes)));
  connection_->write(lane, bytes, std::move(memory));
}

Task<> Outbox::carry(Packer::Input input, uint64_t call, bool is_reply, Grant memory) {
  Transfer transfer(*this, input.traffic, size_of(input.bytes));
  transfer.call = call;
  transfer.is_reply = is_reply;
  if (!is_paced() || !Packer::is_worth_packing(peer_, input))
    co_return co_await transfer.send_whole(std::move(input.bytes), std::move(memory));
  Packer packer(peer_, std::move(input));
  co_await packer.choose_references();
  if (packer.references() > 0) transfer.awaiting_missing = &packer;
  co_await transfer.send_pass(packer);
  while (transfer.awaiting_missing != nullptr && !transfer.is_over()) co_await transfer.changed.wait();
  co_await transfer.send_pass(packer);
}

// Only a short frame on an empty link shows the least that the way takes.
void Outbox::probe_if_due(Lane lane) {
  if (!is_paced() || now() < next_probe_ || peer_.scheduler.pacer().in_flight() > 0) return;
  next_probe_ = now() + kProbeInterval;
  Fragment probe{IoClass::kControl, 0, true, encode({0, Heartbeat(), features_})};
  peer_.scheduler.count(IoClass::kControl, write_fragment(lane, 0, std::move(probe), {}));
}

uint64_t Outbox::write_fragment(Lane lane, uint64_t transfer, Fragment fragment, Grant memory) {
  const bool is_probe = fragment.io_class == IoClass::kControl;
  const SliceList frame =
      is_paced() ? encode({transfer, std::move(fragment), features_}) : std::move(fragment.data);
  const uint64_t bytes = with_framing(size_of(frame));
  if (is_paced()) {
    lanes_[static_cast<size_t>(lane)].in_flight.push_back({bytes, now(), is_probe});
    peer_.scheduler.pacer().on_sent(bytes, now());
  } else {
    // An earlier release sends no receipts. That it is heard has to do.
    last_progress_ = connection_->last_heard(Lane::kControl);
  }
  connection_->write(lane, frame, std::move(memory));
  return bytes;
}

bool Outbox::try_open(Transfer& transfer) {
  LaneState& lane = lanes_[static_cast<size_t>(transfer.lane)];
  std::deque<Transfer*>& waiting = lane.waiting_to_open;
  const uint64_t needed = lane.open_bytes + open_bytes_for(transfer.message_bytes);
  if (transfer.message_bytes <= kShortTransferBytes) {
    transfer.opened = needed <= kMaxOpenBytes;
  } else {
    if (std::count(waiting.begin(), waiting.end(), &transfer) == 0) waiting.push_back(&transfer);
    transfer.opened = waiting.front() == &transfer && needed <= kMaxOpenBytes - kOpenBytesForShortTransfers;
    if (transfer.opened) waiting.pop_front();
    if (transfer.opened && !waiting.empty()) waiting.front()->resume();
  }
  if (transfer.opened) lane.open_bytes = needed;
  lane.is_full = lane.is_full || !transfer.opened;
  return transfer.opened;
}

void Outbox::forget(Transfer& transfer) {
  transfers_.erase(transfer.number);
  LaneState& lane = lanes_[static_cast<size_t>(transfer.lane)];
  if (std::erase(lane.waiting_to_open, &transfer) == 0 && !transfer.opened) return;
  if (transfer.opened) lane.open_bytes -= open_bytes_for(transfer.message_bytes);
  if (!std::exchange(lane.is_full, false)) return;
  for (const auto& entry : transfers_) entry.second->resume();
}

void Outbox::promote_reply(uint64_t call) {
  for (const auto& [number, transfer] : transfers_) {
    if (!transfer->is_reply || transfer->call != call || transfer->lane == Lane::kDemand) continue;
    const std::deque<Transfer*>& waiting = lanes_[static_cast<size_t>(transfer->lane)].waiting_to_open;
    if (!transfer->opened && std::count(waiting.begin(), waiting.end(), transfer) == 0)
      transfer->lane = Lane::kDemand;
    transfer->promote();
    transfer->resume();
  }
}

void Outbox::withdraw(uint64_t call) {
  for (const auto& [number, transfer] : transfers_) {
    if (transfer->is_reply || transfer->call != call || transfer->opened) continue;
    transfer->withdrawn = true;
    transfer->dequeue();
    transfer->changed.notify();
  }
}

bool Outbox::take(const Receipt& receipt) {
  using std::chrono::microseconds;
  constexpr uint64_t kLatestClock = uint64_t{1} << 52;
  if (receipt.clock > kLatestClock) return false;
  for (const Receipt::Arrival arrival : receipt.arrivals) {
    std::deque<InFlight>& in_flight = lanes_[static_cast<size_t>(arrival.lane)].in_flight;
    if (in_flight.empty()) return false;
    const InFlight frame = in_flight.front();
    in_flight.pop_front();
    const microseconds age(arrival.age);
    const Duration one_way = microseconds(receipt.clock) - age - frame.sent.time_since_epoch();
    const Duration round_trip = std::max<Duration>(now() - frame.sent - age, Duration());
    const Duration delay = peer_.delays.measure(one_way, round_trip, frame.is_probe, now());
    peer_.scheduler.pacer().on_delivered(
        {frame.bytes, frame.sent, delay, delay, peer_.delays.least_round_trip()}, now());
    if (frame.bytes >= kLeastProgressBytes) last_progress_ = now();
  }
  peer_.scheduler.give_turns();
  return true;
}

bool Outbox::take(uint64_t transfer, const Missing& missing) {
  const auto found = transfers_.find(transfer);
  if (found == transfers_.end() || !found->second->has_sent_first_pass()) return false;
  found->second->changed.notify();
  return std::exchange(found->second->awaiting_missing, nullptr)->send_again(missing);
}

void Outbox::close() {
  connection_ = nullptr;
  for (const auto& [number, transfer] : transfers_) {
    transfer->dequeue();
    transfer->changed.notify();
  }
  for (LaneState& lane : lanes_) {
    for (const InFlight& frame : std::exchange(lane.in_flight, {}))
      peer_.scheduler.pacer().on_lost(frame.bytes);
  }
  peer_.scheduler.give_turns();
}

}  // namespace splaygate::chain
