#pragma once

#include "chain/transport/inbox.h"
#include "chain/transport/outbox.h"

namespace splaygate::chain {

// Carries a link's messages over the host's connection. docs/internals/link.md describes how.
class Channel final : public Transport, private Inbox::Owner, Immovable {
 public:
  Channel(PeerTraffic& peer, Connection& connection, Features features, MessageSink& sink);
  ~Channel();

  // Before anything is received.
  void set_link(LinkPtr link) { link_ = std::move(link); }
  const LinkPtr& link() const { return link_; }

  // One at a time for each lane. Anything malformed closes the link.
  Task<> receive(Lane lane, Slice frame);
  // Ends once the link has closed, and nothing is at work for it.
  Task<> drained();

 private:
  void send(const Traffic& traffic, const Envelope& envelope, Grant memory) override {
    outbox_.send(traffic, envelope, std::move(memory));
  }
  void promote_reply(uint64_t call) override { outbox_.promote_reply(call); }
  void withdraw(uint64_t call) override { outbox_.withdraw(call); }
  Time last_progress() const override { return std::max(last_data_, outbox_.last_progress()); }
  Time last_heard(Lane lane) const override { return connection_.last_heard(lane); }
  void close() override;

  void send_control(Message message, uint64_t number) override { link_->send(std::move(message), number); }
  Task<> deliver(Slice message) override;
  void reject(const std::string& problem) override;

  void count(Lane lane, const Message& message, uint64_t frame_bytes);

  PeerTraffic& peer_;
  Connection& connection_;
  MessageSink& sink_;
  LinkPtr link_;
  Time last_data_{};
  Outbox outbox_;
  Inbox inbox_;
};

using ChannelPtr = std::shared_ptr<Channel>;

}  // namespace splaygate::chain
