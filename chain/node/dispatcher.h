#pragma once

#include "chain/node/volume_table.h"

namespace splaygate::chain {

// Takes each message that reaches a node to the part that deals with it, and sends the reply.
class Dispatcher : Immovable {
 public:
  // What serving a message holds in memory until it is answered.
  struct Need {
    uint64_t bytes = 0;
    const Volume* volume = nullptr;
    bool may_wait = false;
  };

  Dispatcher(const Context& context, VolumeTable& volumes)
      : context_(context), volumes_(volumes), gate_(context.scheduler) {}

  Need need_of(const Message& message) const;
  // Without `memory`, a request is answered as busy.
  void receive(const LinkPtr& link, Envelope envelope, std::optional<Grant> memory);
  Task<> drained() { return gate_.drained(); }

 private:
  Task<> settle(LinkPtr link, uint64_t call, uint64_t wave);
  template <class Request>
  Task<> serve(LinkPtr link, uint64_t call, Request request, std::optional<Grant> memory);

  const Context& context_;
  VolumeTable& volumes_;
  Gate gate_;
};

}  // namespace splaygate::chain
