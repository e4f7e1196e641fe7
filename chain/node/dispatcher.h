#pragma once

#include "chain/node/serving_memory.h"
#include "chain/node/volume_table.h"
#include "chain/routing/fleet.h"
#include "chain/transport/connection.h"

namespace splaygate::chain {

// Takes each message that reaches a node to the part that deals with it, and sends the reply.
class Dispatcher final : public MessageSink, Immovable {
 public:
  Dispatcher(const Context& context, VolumeTable& volumes, Fleet& fleet)
      : context_(context),
        volumes_(volumes),
        fleet_(fleet),
        memory_(context.scheduler),
        gate_(context.scheduler) {}

  Task<> receive(LinkPtr link, Envelope envelope) override;

  // Once the links are closed.
  Task<> stop() {
    memory_.close();
    return gate_.drained();
  }

 private:
  // What serving a message holds in memory until it is answered.
  ServingMemory::Need need_of(const Message& message) const;
  Task<> dispatch_in_turn(LinkPtr link, Envelope envelope, ServingMemory::Need need);
  // Without `memory`, a request is answered as busy.
  void dispatch(const LinkPtr& link, Envelope envelope, std::optional<Grant> memory);
  Task<> settle(LinkPtr link, uint64_t call, uint64_t wave);
  template <class Request>
  Task<> serve(LinkPtr link, uint64_t call, Request request, std::optional<Grant> memory);

  const Context& context_;
  VolumeTable& volumes_;
  Fleet& fleet_;
  ServingMemory memory_;
  Gate gate_;
};

}  // namespace splaygate::chain
