#pragma once

#include <boost/mp11/algorithm.hpp>
#include <variant>

#include "chain/protocol/messages.h"

namespace splaygate::chain {

struct MessageTraits {
  // What a request does while there is no memory for its data_bytes().
  enum class Shortage : uint8_t { kWaits, kIsBusy };

  bool is_reply = false;
  Features features = 0;             // that a link needs for it
  Lane lane = Lane::kControl;        // but a prefetch takes the background lane,
  Lane reply_lane = Lane::kControl;  // and so does its reply until it is promoted
  Shortage shortage = Shortage::kWaits;
};

template <class M>
struct Row {
  MessageTraits traits{};
};

template <class... M>
struct MessageTable {
  using Message = std::variant<M...>;

  constexpr explicit MessageTable(Row<M>... rows) : traits{rows.traits...} {}

  std::array<MessageTraits, sizeof...(M)> traits;
};

// A message's place here is its type on the wire, so a new one goes at the end.
inline constexpr MessageTable kMessageTable{
    Row<Done>{{.is_reply = true}},
    Row<LeaseGrant>{{.is_reply = true}},
    Row<Joined>{{.is_reply = true}},
    Row<Claimed>{{.is_reply = true}},
    Row<Data>{{.is_reply = true}},
    Row<Pieces>{{.is_reply = true}},
    Row<Heartbeat>{},
    Row<Ping>{},
    Row<Gossip>{},
    Row<Settle>{},
    Row<Join>{},
    Row<Enrol>{},
    Row<Renew>{},
    Row<Leave>{},
    Row<Read>{{.lane = Lane::kDemand, .reply_lane = Lane::kDemand}},
    Row<Write>{{.lane = Lane::kDemand}},
    Row<Flush>{},
    Row<Claim>{},
    Row<Offer>{},
    Row<Invalidate>{},
    Row<Revoke>{},
    Row<Collect>{{.reply_lane = Lane::kBackground}},
    Row<Probe>{},
    // These two may need reads from their own sender, so to wait could deadlock.
    Row<Borrow>{
        {.lane = Lane::kDemand, .reply_lane = Lane::kDemand, .shortage = MessageTraits::Shortage::kIsBusy}},
    Row<Deposit>{{.lane = Lane::kBackground, .shortage = MessageTraits::Shortage::kIsBusy}},
    Row<Promote>{},
    Row<Cancel>{},
    Row<Compared>{{.is_reply = true, .features = kRichCommands}},
    Row<Inspected>{{.is_reply = true, .features = kRichCommands}},
    Row<CompareAndWrite>{{.features = kRichCommands, .lane = Lane::kDemand}},
    Row<Inspect>{{.features = kRichCommands}},
    Row<Destage>{{.features = kRichCommands, .lane = Lane::kDemand}},
    Row<Refresh>{{.features = kRichCommands}},
    Row<TransferReply>{{.is_reply = true, .features = kRoleTransfers}},
    Row<RoleTransfer>{{.features = kRoleTransfers}},
    Row<DiskChanged>{{.features = kAdminRequests}},
    Row<AdminReply>{{.is_reply = true, .features = kAdminRequests}},
    Row<AdminRequest>{{.features = kAdminRequests}},
};
using Message = decltype(kMessageTable)::Message;

inline const MessageTraits& traits_of(const Message& message) {
  return kMessageTable.traits[message.index()];
}

template <class M>
inline constexpr MessageTraits kTraits = kMessageTable.traits[boost::mp11::mp_find<Message, M>::value];

// All that a link needs to carry it.
template <class M>
Features features_for(const M& message) {
  if constexpr (requires { message.features(); }) return kTraits<M>.features | message.features();
  return kTraits<M>.features;
}
inline Features features_for(Status status) { return status <= Status::kBusy ? 0 : kRichCommands; }

struct Envelope {
  uint64_t call = 0;  // pairs a reply with its request
  Message message;
  Features features = kAllFeatures;  // of its link
};

}  // namespace splaygate::chain
