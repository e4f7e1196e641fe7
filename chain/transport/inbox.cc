#include "chain/transport/inbox.h"

#include <algorithm>

#include "chain/protocol/wire.h"

namespace splaygate::chain {
namespace {

// A receipt waits this long for more fragments, or for this many bytes.
constexpr Duration kReceiptDelay = std::chrono::milliseconds(8);
constexpr uint64_t kReceiptBytes = 32 * kKiB;
constexpr size_t kMaxArrivalsInReceipt = 256;
// What each fragment costs in memory beyond its frame.
constexpr uint64_t kFragmentOverhead = 128;

uint64_t in_microseconds(Duration time) {
  return static_cast<uint64_t>(std::chrono::floor<std::chrono::microseconds>(time).count());
}

uint32_t in_short_microseconds(Duration time) {
  return static_cast<uint32_t>(std::min<uint64_t>(in_microseconds(time), UINT32_MAX));
}

}  // namespace

Inbox::Inbox(PeerTraffic& peer, Owner& owner)
    : peer_(peer),
      scheduler_(peer.context.scheduler),
      owner_(owner),
      receipt_due_(scheduler_),
      transfers_changed_(scheduler_),
      gate_(scheduler_) {}

Task<> Inbox::take(Lane lane, uint64_t number, Fragment fragment, uint64_t frame_bytes) {
  if (lane == Lane::kControl) co_return owner_.reject("a fragment came on the control lane");
  note_arrival(lane, frame_bytes);
  if (number == 0) co_return co_await owner_.deliver(flatten(fragment.data));
  if (fragment.message_bytes != 0) {
    const std::string problem = co_await open(lane, number, fragment.message_bytes);
    if (!problem.empty()) co_return owner_.reject(problem);
  }
  if (closed_) co_return;
  const auto found = transfers_.find(number);
  if (found == transfers_.end() || found->second.lane != lane)
    co_return owner_.reject("a fragment belongs to no message");
  Transfer& transfer = found->second;
  if (frame_bytes + kFragmentOverhead > transfer.allowance)
    co_return owner_.reject("a message is longer than it declares");
  transfer.allowance -= frame_bytes + kFragmentOverhead;
  for (Slice& part : fragment.data) transfer.partial_chunk.push_back(std::move(part));
  if (!fragment.ends_chunk) co_return;
  transfer.chunks.push_back(std::exchange(transfer.partial_chunk, {}));
  transfer.awaits_input = false;
  transfer.changed.notify();
}

// Transfers that the sender is done with may still be at work here. The lane waits for those.
Task<std::string> Inbox::open(Lane lane, uint64_t number, uint32_t message_bytes) {
  if (message_bytes > kMaxMessageBytes) co_return "a message is too long";
  const auto is_at_work = [&](const auto& entry) {
    return entry.second.lane == lane && !entry.second.awaits_input;
  };
  while (!closed_ && open_bytes_[static_cast<size_t>(lane)] + open_bytes_for(message_bytes) > kMaxOpenBytes) {
    if (std::none_of(transfers_.begin(), transfers_.end(), is_at_work))
      co_return "it has begun too many messages";
    co_await transfers_changed_.wait();
  }
  if (transfers_.contains(number)) co_return "a message begins twice";
  if (!closed_) gate_.spawn(receive(lane, number, message_bytes));
  co_return std::string();
}

Task<> Inbox::receive(Lane lane, uint64_t number, uint32_t message_bytes) {
  Transfer& transfer = transfers_.try_emplace(number, scheduler_).first->second;
  transfer.lane = lane;
  transfer.allowance = message_bytes + message_bytes / 4 + 4 * kKiB;
  open_bytes_[static_cast<size_t>(lane)] += open_bytes_for(message_bytes);

  Unpacker unpacker(peer_, message_bytes);
  std::string problem = co_await receive_pass(transfer, unpacker);
  if (problem.empty() && unpacker.has_references()) {
    Missing missing = co_await unpacker.resolve_references();
    owner_.send_control(std::move(missing), number);
    problem = co_await receive_pass(transfer, unpacker);
    if (problem.empty()) problem = co_await unpacker.check_second_pass();
  }
  const Slice message = unpacker.finish();
  if (problem.empty()) {
    co_await owner_.deliver(message);
  } else {
    owner_.reject(problem);
  }

  transfers_.erase(number);
  open_bytes_[static_cast<size_t>(lane)] -= open_bytes_for(message_bytes);
  transfers_changed_.notify();
  if (!closed_) co_await unpacker.remember(message);
}

Task<std::string> Inbox::receive_pass(Transfer& transfer, Unpacker& unpacker) {
  while (unpacker.needs_chunks()) {
    while (transfer.chunks.empty() && !closed_) {
      transfer.awaits_input = true;
      transfers_changed_.notify();
      co_await transfer.changed.wait();
    }
    if (closed_) co_return "the link is closed";
    Slice chunk = flatten(transfer.chunks.front());
    transfer.chunks.pop_front();
    std::string problem = co_await unpacker.unpack(std::move(chunk));
    if (!problem.empty()) co_return problem;
  }
  co_return transfer.chunks.empty() && transfer.partial_chunk.empty()
      ? ""
      : "a message unpacks to more than it declares";
}

void Inbox::note_arrival(Lane lane, uint64_t bytes) {
  arrivals_.emplace_back(lane, scheduler_.now());
  unreported_bytes_ += bytes;
  if (!std::exchange(owes_receipt_, true)) gate_.spawn(send_receipts());
  if (unreported_bytes_ >= kReceiptBytes) receipt_due_.notify();
}

Task<> Inbox::send_receipts() {
  co_await receipt_due_.wait_for(kReceiptDelay);
  const traffic::LinkScheduler::Figures own = peer_.scheduler.figures();
  for (std::span rest(arrivals_); !rest.empty();) {
    Receipt receipt{in_microseconds(scheduler_.now().time_since_epoch()),
                    {},
                    own.rate,
                    in_short_microseconds(own.queueing_delay)};
    for (; !rest.empty() && receipt.arrivals.size() < kMaxArrivalsInReceipt; rest = rest.subspan(1))
      receipt.arrivals.push_back(
          {rest.front().first, in_short_microseconds(scheduler_.now() - rest.front().second)});
    owner_.send_control(std::move(receipt), 0);
  }
  arrivals_.clear();
  unreported_bytes_ = 0;
  owes_receipt_ = false;
}

void Inbox::close() {
  closed_ = true;
  receipt_due_.notify();
  transfers_changed_.notify();
  for (auto& entry : transfers_) entry.second.changed.notify();
}

}  // namespace splaygate::chain
