#include "chain/transport/channel.h"

#include "chain/protocol/wire.h"

namespace splaygate::chain {

// After an outage the way may be another, and far slower.
Channel::Channel(PeerTraffic& peer, Connection& connection, Features features, MessageSink& sink)
    : peer_(peer),
      connection_(connection),
      sink_(sink),
      outbox_(peer, connection, features),
      inbox_(peer, *this) {
  if (peer.channels++ == 0) {
    peer.scheduler.pacer().forget_link();
    peer.delays = {};
  }
  if (outbox_.is_paced()) ++peer.paced_channels;
}

Channel::~Channel() {
  if (link_) link_->close("this node has ended");
}

void Channel::close() {
  --peer_.channels;
  if (outbox_.is_paced()) --peer_.paced_channels;
  outbox_.close();
  inbox_.close();
  connection_.close();
}

Task<> Channel::drained() {
  while (link_->open()) co_await link_->wait_for_loss();
  co_await outbox_.drained();
  co_await inbox_.drained();
}

Task<> Channel::receive(Lane lane, Slice frame) {
  if (!link_->open()) co_return;
  Result<Envelope> envelope = decode(frame, link_->features());
  if (!envelope) co_return reject(envelope.reason());
  Message& message = envelope->message;
  count(lane, message, frame.size());
  if ((traits_of(message).features & kFragments) == 0) {
    co_await sink_.receive(link_, std::move(*envelope));
  } else if (!outbox_.is_paced()) {
    reject("it sends fragments, which it has not offered");
  } else if (auto* fragment = std::get_if<Fragment>(&message)) {
    co_await inbox_.take(lane, envelope->call, std::move(*fragment), frame.size());
  } else if (const auto* receipt = std::get_if<Receipt>(&message)) {
    peer_.received.traffic.rate = receipt->rate;
    peer_.received.traffic.queueing_delay = std::chrono::microseconds(receipt->queueing_delay);
    if (!outbox_.take(*receipt)) reject("a receipt is for what was never sent");
  } else if (!outbox_.take(envelope->call, std::get<Missing>(message))) {
    reject("it asks for pieces that were not referred to");
  }
}

void Channel::count(Lane lane, const Message& message, uint64_t frame_bytes) {
  constexpr uint64_t kLeastDataBytes = 512;
  IoClass io_class = lane == Lane::kDemand ? IoClass::kDemand : IoClass::kBackground;
  if (lane == Lane::kControl || std::holds_alternative<Heartbeat>(message)) io_class = IoClass::kControl;
  if (const auto* fragment = std::get_if<Fragment>(&message)) io_class = fragment->io_class;
  if (const auto* read = std::get_if<Read>(&message)) io_class = traffic_of(*read).io_class;
  peer_.received.traffic.bytes[static_cast<size_t>(io_class)] += with_framing(frame_bytes);
  if (lane != Lane::kControl && frame_bytes >= kLeastDataBytes) last_data_ = peer_.context.scheduler.now();
}

Task<> Channel::deliver(Slice message) {
  if (!link_->open()) co_return;
  Result<Envelope> envelope = decode(message, link_->features());
  if (!envelope) co_return reject(envelope.reason());
  co_await sink_.receive(link_, std::move(*envelope));
}

void Channel::reject(const std::string& problem) {
  if (link_->open()) peer_.context.log.warning("node {}: link closed: {}", link_->peer(), problem);
  link_->close(problem);
}

}  // namespace splaygate::chain
