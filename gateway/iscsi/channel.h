#pragma once

#include <string>

#include "base/crc32c.h"
#include "gateway/io/address.h"
#include "gateway/io/reader.h"
#include "gateway/io/writer.h"
#include "gateway/iscsi/sequence.h"

namespace splaygate::iscsi {

// PDUs over one socket: framing, padding, digests and sequence numbers.
class Channel : Immovable {
 public:
  Channel(io::Loop& loop, io::Fd fd);

  io::Loop& loop() const { return socket_.loop(); }
  Scheduler& scheduler() const { return socket_.loop().scheduler(); }
  const io::Address& peer() const { return peer_; }
  io::Address local() const { return io::Address::local_of(socket_.fd()); }
  Sequence& sequence() { return sequence_; }
  io::Writer& writer() { return writer_; }
  void use_digests(bool header, bool data);

  // Takes a header if a whole one is buffered. Otherwise await refill(), and try again while open().
  [[nodiscard]] bool take_header(Header& header);
  // Shows `visit` the headers that are buffered, unchecked, until it returns false.
  template <class Visit>
  void peek_headers(Visit visit) const {
    const Bytes input = reader_.buffered();
    for (size_t at = 0; at + Header::kSize <= input.size();) {
      const Header header(input.subspan(at));
      if (!visit(header)) break;
      at += pdu_bytes(header);
    }
  }
  io::Reader::Refill refill() { return reader_.refill(); }
  // Each takes the data segment that follows `header`. What `into` has no room for is skipped.
  // False if the channel has closed.
  Task<bool> read_data(const Header& header, MutableBytes into);
  Task<bool> skip_data(const Header& header);

  // The same in steps. take_data() never waits: when it returns 0, await refill(). end_data() skips what is
  // left.
  void begin_data(const Header& header);
  size_t take_data(MutableBytes into);
  Task<bool> end_data(const Header& header);

  // Sets the header's data length and sequence numbers.
  void send(Header header, Bytes data = {});
  // The data is the next `length` bytes of `slices`, which are moved or cut as they are used up.
  void send(Header header, std::span<Slice>& slices, size_t length);
  void reject(const Header& header, RejectReason reason);

  bool open() const { return !closing_ && !socket_.aborted(); }
  // Sends what is queued, and then closes. A fault is for the log; an orderly end has none.
  void close(std::string fault = {});
  void reject_and_close(const Header& header, RejectReason reason, std::string fault);
  void abort(std::string fault = {});
  const std::string& fault() const { return fault_; }

  // Since when the initiator has left output unread, or a data segment unfinished. Otherwise never.
  Time stalled_since() const;

 private:
  size_t pdu_bytes(const Header& header) const;
  void send_header(Header& header, size_t data_length);
  void send_trailer(size_t data_length, Crc32c digest);

  io::Socket socket_;
  io::Address peer_;
  io::Reader reader_;
  io::Writer writer_;
  Sequence sequence_;
  bool header_digest_ = false;
  bool data_digest_ = false;
  Time segment_started_ = kNever;
  size_t segment_left_ = 0;
  Crc32c segment_digest_;
  bool closing_ = false;
  std::string fault_;
};

}  // namespace splaygate::iscsi
