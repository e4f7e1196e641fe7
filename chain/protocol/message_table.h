#pragma once

#include <boost/mp11/algorithm.hpp>
#include <variant>

#include "chain/protocol/admin_messages.h"
#include "chain/protocol/fragments.h"
#include "chain/protocol/mirror_messages.h"
#include "chain/protocol/node_messages.h"

namespace splaygate::chain {

struct MessageTraits {
  // What a request does while there is no memory for its data_bytes().
  enum class Shortage : uint8_t { kWaits, kIsBusy };

  bool is_reply = false;
  Features features = 0;  // that a link needs for it
  // A request that has a class of its own takes that instead, and so does its reply.
  IoClass io_class = IoClass::kControl;
  IoClass reply_class = IoClass::kControl;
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
    Row<Read>{{.io_class = IoClass::kDemand, .reply_class = IoClass::kDemand}},
    Row<Write>{{.io_class = IoClass::kDemand}},
    Row<Flush>{},
    Row<Claim>{},
    Row<Offer>{},
    Row<Invalidate>{},
    Row<Revoke>{},
    Row<Collect>{{.reply_class = IoClass::kBackground}},
    Row<Probe>{},
    // These two may need reads from their own sender, so to wait could deadlock.
    Row<Borrow>{{.io_class = IoClass::kDemand,
                 .reply_class = IoClass::kDemand,
                 .shortage = MessageTraits::Shortage::kIsBusy}},
    Row<Deposit>{{.io_class = IoClass::kBackground, .shortage = MessageTraits::Shortage::kIsBusy}},
    Row<Promote>{},
    Row<Cancel>{},
    Row<Compared>{{.is_reply = true, .features = kRichCommands}},
    Row<Inspected>{{.is_reply = true, .features = kRichCommands}},
    Row<CompareAndWrite>{{.features = kRichCommands, .io_class = IoClass::kDemand}},
    Row<Inspect>{{.features = kRichCommands}},
    Row<Destage>{{.features = kRichCommands, .io_class = IoClass::kBackground}},
    Row<Refresh>{{.features = kRichCommands}},
    Row<TransferReply>{{.is_reply = true, .features = kRoleTransfers}},
    Row<RoleTransfer>{{.features = kRoleTransfers}},
    Row<DiskChanged>{{.features = kAdminRequests}},
    Row<AdminReply>{{.is_reply = true, .features = kAdminRequests}},
    Row<AdminRequest>{{.features = kAdminRequests}},
    Row<Fragment>{{.features = kFragments}},
    Row<Receipt>{{.features = kFragments}},
    Row<Missing>{{.features = kFragments}},
    Row<Pushed>{{.is_reply = true, .features = kLayoutHints}},
    Row<Pull>{{.features = kLayoutHints,
               .io_class = IoClass::kPrefetch,
               .reply_class = IoClass::kPrefetch,
               .shortage = MessageTraits::Shortage::kIsBusy}},
    Row<Announce>{{.features = kLayoutHints}},
    Row<Revalidated>{{.is_reply = true, .features = kRevalidation}},
    Row<Revalidate>{{.features = kRevalidation,
                     .io_class = IoClass::kDemand,
                     .reply_class = IoClass::kDemand,
                     .shortage = MessageTraits::Shortage::kIsBusy}},
    Row<Replicated>{{.is_reply = true, .features = kMirrors}},
    // An owner has one under way for each volume, and it must not wait for memory that the home's link holds.
    Row<Replicate>{{.features = kMirrors, .io_class = IoClass::kDemand, .reply_class = IoClass::kDemand}},
    Row<NodeSummary>{{.features = kFleetSummaries}},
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

template <class Request>
const Name& volume_of(const Request& request) {
  if constexpr (requires { request.session; }) {
    return request.session.volume;
  } else {
    return request.volume;
  }
}

struct Envelope {
  uint64_t call = 0;  // pairs a reply with its request
  Message message;
  Features features = kAllFeatures;  // of its link
};

}  // namespace splaygate::chain
