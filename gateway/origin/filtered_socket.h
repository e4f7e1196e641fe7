#pragma once

#include <functional>

#include "gateway/io/fd.h"
#include "gateway/origin/pdu_filter.h"

namespace splaygate::origin {

// Puts a PduFilter between libiscsi and its connection. libiscsi has no hook for that, so it is given one end
// of a socket pair in the place of its socket, and the bytes are carried across. Long runs of data are
// spliced, which does not copy them. No call waits.
class FilteredSocket : Immovable {
 public:
  // Has libiscsi read, or write, all that it can. False if that has ended the connection.
  using Service = std::function<bool()>;

  enum class Progress : uint8_t { kDone, kBlocked, kEnded };

  // Keeps a descriptor of its own for the socket. This and the next return an errno, or 0.
  int attach(int library_socket);
  // Once the socket is connected.
  int interpose();
  void close();

  // The connection, to wait on.
  int get() const { return connection_.get(); }
  PduFilter& filter() { return filter_; }

  // Hands libiscsi what has arrived, or a fair share of it. False if the connection has ended.
  bool receive(const Service& let_read);
  // Sends the answers to pings and all that libiscsi has, as far as there is room.
  Progress send(const Service& let_write);

 private:
  // Each of these returns how many bytes it has taken from its socket, or -1 once the connection has ended.
  ssize_t copy_input(size_t most, const Service& let_read);
  ssize_t splice_input(const Service& let_read);
  ssize_t copy_output();
  ssize_t splice_output();

  bool let_read_all(int unread, const Service& let_read) const;
  bool may_splice(size_t bytes);
  MutableBytes buffer();
  Progress transmit(Bytes& bytes) const;

  int library_socket_ = -1;
  io::Fd connection_;
  io::Fd near_end_;             // of the pair
  std::array<io::Fd, 2> pipe_;  // empty between calls
  PduFilter filter_;
  std::vector<uint8_t> partial_header_;  // from the origin

  // On their way out, in this order. The buffer is held only while there are any.
  Bytes filtered_;
  Bytes unfiltered_;
  Buffer buffer_;
  std::vector<uint8_t> answers_;
  bool spliced_last_ = false;
};

}  // namespace splaygate::origin
