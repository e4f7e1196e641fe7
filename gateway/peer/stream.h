#pragma once

#include <optional>

#include "base/gate.h"
#include "base/result.h"
#include "gateway/io/address.h"
#include "gateway/io/reader.h"
#include "gateway/io/writer.h"
#include "gateway/peer/tls.h"

namespace splaygate::peer {

// Checksummed frames over one TCP connection, inside TLS where the chain has credentials. Await close()
// before it goes.
class Stream : public Linked, Immovable {
 public:
  Stream(io::Loop& loop, io::Fd fd);

  // Each yields what went wrong, or nothing.
  Task<std::string> connect(io::Address address);
  // `tls` is null without credentials. Only a client has an offer.
  Task<std::string> negotiate(const TlsContext* tls, std::optional<size_t> offer);
  bool has_begun_tls() const { return tls_.has_value(); }
  Security security() const { return tls_ ? tls_->security() : Security(); }

  // `memory` is held until the kernel has taken the frame.
  void send(const SliceList& body, Grant memory = {});
  Task<Result<Slice>> receive(size_t max_bytes);
  // Whether receive() failed on what the peer sent, and not on the connection.
  bool got_garbage() const { return got_garbage_; }

  // From now on until it is lifted, the stream is aborted at `deadline`.
  void set_deadline(Time deadline);
  bool timed_out() const { return timed_out_; }
  Time last_input() const { return reader_.last_input(); }
  void abort();
  // Sends what is queued, unless it has been aborted.
  Task<> close();

 private:
  Task<> enforce_deadline();
  bool wants_input_for(MutableBytes& rest);

  io::Socket socket_;
  io::Reader reader_;
  io::Writer writer_;
  std::optional<TlsSession> tls_;
  Time deadline_ = kNever;
  bool timed_out_ = false;
  bool got_garbage_ = false;
  Signal deadline_changed_;
  Gate sending_;
  Gate timing_;
};

}  // namespace splaygate::peer
