#pragma once

#include <list>
#include <map>
#include <mutex>
#include <thread>
#include <vector>

#include "base/extent.h"
#include "base/immovable.h"
#include "base/time.h"
#include "gateway/iscsi/pdu.h"
#include "tools/rig/lun.h"
#include "tools/rig/ports.h"

namespace splaygate::bench::touch {

struct Transfer {
  bool is_read = true;
  Extent range;
  Time start;
  Time end;
};

// Stands in front of a LUN with 512-byte sectors, and notes the reads and writes that QEMU sends to it.
class Tap : Immovable {
 public:
  explicit Tap(rig::Lun target);
  ~Tap();

  // The options of a QEMU block device that goes through the tap.
  std::string block_device(std::string_view name) const;
  // Those that are complete, in the order of their starts.
  std::vector<Transfer> transfers() const;

 private:
  struct Connection {
    io::Fd initiator;
    io::Fd target;
    std::vector<std::jthread> threads{};
  };

  void accept_all();
  void carry(int from, int to);
  void note(const iscsi::Header& header);

  rig::Lun target_;
  rig::Port port_;
  io::Fd listener_;
  mutable std::mutex mutex_;
  std::map<uint32_t, Transfer> open_;  // by task tag
  std::vector<Transfer> complete_;
  std::list<Connection> connections_;
  std::thread acceptor_;
};

}  // namespace splaygate::bench::touch
