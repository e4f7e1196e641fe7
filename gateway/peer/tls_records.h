#pragma once

#include "gateway/peer/tls.h"

namespace splaygate::peer {

// One end of a TLS 1.3 connection, after its handshake. It never waits: it takes what `input` has, and queues
// on `output`.
//
// libssl could go on with this, but runs several times as much code for a record. After a wait for a distant
// node, none of that is in the processor's caches.
class TlsRecords : Immovable {
 public:
  // The handshake must be done.
  TlsRecords(const TlsHandshake& handshake, io::Reader& input, io::Writer& output);

  // In full records, however the pieces are cut.
  void write(Bytes first, const Gather& rest);

  // Fills `into` from its front, and shortens it by that much. A failure is final.
  TlsProgress read(MutableBytes& into);
  // The next `size` bytes without a copy, if the record being read has them. Otherwise nothing.
  Slice take_if_at_hand(size_t size);

 private:
  void send_record(Buffer record, uint8_t type);
  void renew_own_key();
  TlsProgress receive_record();
  bool accept(const Slice& text);

  io::Reader& input_;
  io::Writer& output_;
  uint64_t records_per_key_;
  RecordCipher sealer_;
  RecordCipher opener_;
  bool renewal_requested_ = false;
  bool failed_ = false;
  Buffer arriving_;
  MutableBytes missing_;  // of arriving_
  Slice unread_;
};

}  // namespace splaygate::peer
