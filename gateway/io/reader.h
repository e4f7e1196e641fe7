#pragma once

#include "gateway/io/socket.h"

namespace splaygate::io {

// Buffered input from a socket, for one coroutine. Its operations yield false once the stream has ended.
class Reader : Immovable {
 public:
  static constexpr size_t kCapacity = 16 * kKiB;

  // One receive into the buffer. Unlike a Task, it allocates nothing.
  class [[nodiscard]] Refill {
   public:
    explicit Refill(Reader& reader) : reader_(reader), receive_(reader.start_refill()) {}

    static bool await_ready() { return false; }
    void await_suspend(std::coroutine_handle<> waiter) { receive_.await_suspend(waiter); }
    bool await_resume() { return reader_.end_refill(receive_.await_resume()); }

   private:
    Reader& reader_;
    Operation receive_;
  };

  explicit Reader(Socket& socket) : socket_(socket) {}

  Bytes buffered() const { return {buffer_ + begin_, end_ - begin_}; }
  void consume(size_t bytes) { begin_ += bytes; }
  // The buffer must not be full.
  Refill refill() { return Refill(*this); }

  // Waits until `bytes` are buffered, which must be no more than the capacity.
  Task<bool> need(size_t bytes);
  // Takes what has arrived, without waiting. Long runs go straight from the socket to `into`.
  size_t read_some(MutableBytes into);
  // The same until `rest`, which it shortens, is full. False if more must arrive for that.
  bool take_arrived(MutableBytes& rest);
  Task<bool> read(MutableBytes into);

  Time last_input() const { return last_input_; }

 private:
  Operation start_refill();
  bool end_refill(int result);
  bool note_input(int result);

  Socket& socket_;
  Buffer storage_{kCapacity};
  uint8_t* buffer_ = storage_.bytes().data();
  size_t begin_ = 0;
  size_t end_ = 0;
  bool drained_ = false;  // the last receive took all that had arrived
  Time last_input_ = socket_.loop().scheduler().now();
};

}  // namespace splaygate::io
