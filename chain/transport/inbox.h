#pragma once

#include <deque>
#include <map>

#include "chain/transport/connection.h"
#include "chain/transport/unpacker.h"

namespace splaygate::chain {

// The receiving half of a channel, for fragments: it sends receipts for them, and puts their messages
// together.
class Inbox : Immovable {
 public:
  class Owner {
   public:
    virtual void send_control(Message message, uint64_t number) = 0;
    // `message` is still to be decoded.
    virtual Task<> deliver(Slice message) = 0;
    // The peer has broken the protocol. It calls close().
    virtual void reject(const std::string& problem) = 0;

   protected:
    ~Owner() = default;
  };

  Inbox(PeerTraffic& peer, Owner& owner);

  // `frame_bytes` is how much memory the fragment's data keeps.
  Task<> take(Lane lane, uint64_t number, Fragment fragment, uint64_t frame_bytes);

  void close();
  Task<> drained() { return gate_.drained(); }

 private:
  struct Transfer {
    explicit Transfer(Scheduler& scheduler) : changed(scheduler) {}

    Lane lane{};
    uint64_t allowance = 0;  // for the frames that are still to come
    SliceList partial_chunk;
    std::deque<SliceList> chunks;
    bool awaits_input = false;
    Signal changed;
  };

  void note_arrival(Lane lane, uint64_t bytes);
  Task<> send_receipts();
  Task<std::string> open(Lane lane, uint64_t number, uint32_t message_bytes);
  Task<> receive(Lane lane, uint64_t number, uint32_t message_bytes);
  Task<std::string> receive_pass(Transfer& transfer, Unpacker& unpacker);

  PeerTraffic& peer_;
  Scheduler& scheduler_;
  Owner& owner_;
  std::map<uint64_t, Transfer> transfers_;
  std::array<uint64_t, kLanes> open_bytes_{};
  std::vector<std::pair<Lane, Time>> arrivals_;  // that no receipt has told of
  uint64_t unreported_bytes_ = 0;
  bool owes_receipt_ = false;
  bool closed_ = false;
  Signal receipt_due_;
  Signal transfers_changed_;
  Gate gate_;
};

}  // namespace splaygate::chain
