#pragma once

#include <map>
#include <memory>

#include "base/budget.h"
#include "blockcache/prefetch/prefetch_queue.h"
#include "chain/protocol/traffic.h"

namespace splaygate::chain {

// Carries one link's messages. It must not call back from inside these.
class Transport {
 public:
  // `memory` is held until the message has left. Those of one lane without data keep their order, and may
  // pass those with data.
  virtual void send(const Traffic& traffic, const Envelope& envelope, Grant memory) = 0;
  // Somebody now waits for the reply to this call of the peer's.
  virtual void promote_reply(uint64_t call) = 0;
  // Nobody waits for this call of ours any more. If it has not begun to leave, it never does.
  virtual void withdraw(uint64_t call) = 0;
  // When data last arrived, here or at the peer.
  virtual Time last_progress() const = 0;
  // When something, even part of a message, last arrived.
  virtual Time last_heard(Lane lane) const = 0;
  // The last call that it gets.
  virtual void close() = 0;

 protected:
  ~Transport() = default;
};

class Link;

// Lets a call outlast its deadline while data moves.
class DeadlineExtender {
 public:
  virtual Time extend(Time deadline, const Link& link) const = 0;

 protected:
  ~DeadlineExtender() = default;
};

// A connection to one run of another node, with any number of calls in flight each way. A node sends its
// own requests on the links that it dialled, and its parents answer, and invalidate, on the same.
class Link : public std::enable_shared_from_this<Link>, Immovable {
 public:
  struct Peer {
    Name name;
    uint64_t incarnation = 0;
    bool dialled_by_us = false;
    Features features = kAllFeatures;  // that both ends have
  };

  Link(Scheduler& scheduler, Peer peer, Transport& transport);

  const Name& peer() const { return peer_.name; }
  uint64_t incarnation() const { return peer_.incarnation; }
  Features features() const { return peer_.features; }
  bool supports(Features wanted) const { return (peer_.features & wanted) == wanted; }
  bool dialled_by_us() const { return peer_.dialled_by_us; }

  // Sends in its turn, and without data at once, even past the deadline. With no answer by then, or on a
  // closed link, it yields a reply without a status. With `prefetch_handle` the request is a prefetch, whose
  // fate the peer is told of.
  template <class Request>
  Task<typename Request::Reply> call(Request request, Time deadline = kNever,
                                     std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle = {},
                                     const DeadlineExtender* extender = nullptr) {
    const Traffic traffic = traffic_of(request);
    Message message(std::move(request));
    Message answer =
        co_await exchange(traffic, std::move(message), deadline, std::move(prefetch_handle), extender);
    auto* reply = std::get_if<typename Request::Reply>(&answer);
    co_return reply != nullptr ? std::move(*reply) : typename Request::Reply();
  }
  void send(Message message, uint64_t call = 0, const Traffic& traffic = {}, Grant memory = {});
  void promote_reply(uint64_t call) {
    if (open()) transport_->promote_reply(call);
  }
  void take_reply(Envelope envelope);

  bool open() const { return transport_ != nullptr; }
  // Takes effect at once. What depends on the link learns of it in a later turn, or by asking open().
  void close(std::string reason);
  const std::string& loss() const { return loss_; }
  Wait wait_for_loss(Time deadline = kNever) { return lost_.wait_until(deadline); }

  Time last_progress() const { return open() ? transport_->last_progress() : last_progress_; }
  Duration silence(Lane lane) const {
    return open() ? scheduler_.now() - transport_->last_heard(lane) : Duration();
  }

  Duration round_trip{};
  // The peer's prefetches that are being served, by their call.
  std::map<uint64_t, std::weak_ptr<blockcache::PrefetchHandle>> prefetches;

 private:
  struct Call : boost::intrusive::set_base_hook<AutoUnlink> {
    uint64_t number = 0;
    Signal* wake = nullptr;
    std::optional<Message> reply;
  };
  struct ByNumber {
    using type = uint64_t;
    uint64_t operator()(const Call& call) const { return call.number; }
  };

  Task<Message> exchange(const Traffic& traffic, Message request, Time deadline,
                         std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle,
                         const DeadlineExtender* extender);

  Scheduler& scheduler_;
  Peer peer_;
  Transport* transport_;
  std::string loss_;
  Time last_progress_{};  // once it is closed
  uint64_t last_call_ = 0;
  boost::intrusive::set<Call, boost::intrusive::key_of_value<ByNumber>,
                        boost::intrusive::constant_time_size<false>>
      calls_;
  Signal lost_;
};

using LinkPtr = std::shared_ptr<Link>;

}  // namespace splaygate::chain
