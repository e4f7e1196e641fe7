#pragma once

#include <deque>

#include "gateway/layout/protocol.h"

namespace splaygate::layout {

// The helper's end of its socket. Its calls block.
class DaemonLink : Immovable {
 public:
  struct Message {
    protocol::Kind kind;
    std::vector<uint8_t> body{};
  };

  explicit DaemonLink(int socket) : socket_(socket) {}

  // Nothing once the daemon has gone.
  std::optional<Message> receive();
  // Whether receive() has something to say by then.
  bool wait(int milliseconds);
  void send(protocol::Kind kind, Bytes body);

  // Empty if the daemon cannot read it. Other messages that arrive meanwhile are kept for receive(). So a
  // change that crosses a read is seen after its data, which it then drops.
  std::vector<uint8_t> read_disk(Extent range);

 private:
  std::optional<Message> receive_new();
  bool fill(MutableBytes into);

  int socket_;
  bool is_open_ = true;
  std::deque<Message> kept_;
};

}  // namespace splaygate::layout
