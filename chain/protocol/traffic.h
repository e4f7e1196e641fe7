#pragma once

#include "base/hash.h"
#include "chain/protocol/message_table.h"

namespace splaygate::chain {

// What a link's scheduler and its packing need to know of a message.
struct Traffic {
  IoClass io_class = IoClass::kControl;
  uint64_t flow = 0;
  // Of one with data.
  Name volume{};
  uint64_t offset = 0;  // unless the message says
  Name like{};          // as in Read
};

namespace detail {

template <class Request>
Traffic traffic_in_class(const Request& request, IoClass io_class) {
  if constexpr (kTraits<Request>.io_class == IoClass::kControl &&
                kTraits<Request>.reply_class == IoClass::kControl) {
    return {};
  } else {
    if (io_class == IoClass::kControl) return {};
    Traffic traffic{io_class, hash_text(volume_of(request)) + boost::mp11::mp_find<Message, Request>::value,
                    volume_of(request)};
    if constexpr (requires { request.initiator; }) {
      traffic.io_class = request.io_class;
      // An earlier release gives a prefetch no class.
      if (request.prefetch_priority && request.io_class != IoClass::kBackground)
        traffic.io_class = IoClass::kPrefetch;
      traffic.flow += mix(request.initiator);
      traffic.offset = request.range.offset;
    } else if constexpr (requires { request.change; }) {
      traffic.io_class = request.change.io_class;
      traffic.flow += mix(request.change.initiator);
    } else if constexpr (requires { request.io_class; }) {
      traffic.io_class = request.io_class;
    } else if constexpr (requires { request.flow; }) {
      traffic.flow += mix(request.flow);
    }
    if constexpr (requires { request.like; }) traffic.like = request.like;
    if (traffic.io_class == IoClass::kControl) traffic.io_class = IoClass::kDemand;
    return traffic;
  }
}

}  // namespace detail

template <class Request>
Traffic traffic_of(const Request& request) {
  return detail::traffic_in_class(request, kTraits<Request>.io_class);
}

template <class Request>
Traffic traffic_of_reply(const Request& request) {
  return detail::traffic_in_class(request, kTraits<Request>.reply_class);
}

}  // namespace splaygate::chain
