#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <map>
#include <mutex>
#include <thread>

#include "gateway/iscsi/pdu.h"
#include "gateway/scsi/protocol.h"
#include "tests/support/bytes.h"
#include "tools/rig/lun.h"
#include "tools/rig/ports.h"

namespace splaygate::test {

// Stands in front of a real target, and makes it answer as a script says. It knows no digests.
class IscsiProxy : Immovable {
 public:
  struct Answer {
    static Answer of_status(uint8_t status) { return {.status = status}; }
    // `format` is the sense data's response code, from 70h to 73h.
    static Answer of_sense(uint8_t key, uint16_t code, uint8_t format = 0x70);

    uint8_t response = 0;
    uint8_t status = 0;
    Data sense{};
    bool runs = false;  // the target carries the command out all the same
  };

  // Each may be empty, and all are called under one lock.
  struct Script {
    // Nothing for the target's own answer. It may change the command's header.
    std::function<std::optional<Answer>(const scsi::Cdb&, iscsi::Header&)> answer{};
    // With the data of a command, which must fit one PDU.
    std::function<void(const scsi::Cdb&, Data&)> edit_data{};
  };

  explicit IscsiProxy(rig::Lun target);
  // At another address of loopback, with the port of `other`.
  IscsiProxy(const IscsiProxy& other, const std::string& host);
  ~IscsiProxy();

  rig::Lun lun() const { return target_.via(port_); }

  void set_script(Script script);
  // In the place of the script: the next `times` commands of a kind get that answer.
  void answer(scsi::Opcode opcode, const Answer& answer, unsigned times = UINT32_MAX);
  bool has_answers_left() const { return answers_left_ > 0; }

  uint64_t commands(scsi::Opcode opcode) const;
  // Sessions that have asked for a disk's capacity, as the gateway's test for a fence does not.
  uint64_t sessions() const { return sessions_; }

 private:
  struct Pdu {
    iscsi::Header header;
    Data data;
  };
  struct Command {
    scsi::Cdb cdb;
    std::optional<Answer> answer;
  };
  struct Connection {
    io::Fd initiator;
    io::Fd target;
    std::map<uint32_t, Command> commands{};
    bool counted = false;
    std::vector<std::jthread> threads{};
  };

  void accept_all();
  void carry(Connection& connection, bool to_target);
  std::vector<Pdu> from_initiator(Connection& connection, Pdu pdu);
  std::vector<Pdu> from_target(Connection& connection, Pdu pdu) const;

  rig::Lun target_;
  std::optional<rig::Port> claim_;
  uint16_t port_;
  io::Fd listener_;
  mutable std::mutex mutex_;
  Script script_;
  std::map<scsi::Opcode, uint64_t> counts_;
  std::atomic<unsigned> answers_left_ = 0;
  std::atomic<uint64_t> sessions_ = 0;
  std::list<Connection> connections_;
  std::thread acceptor_;
};

}  // namespace splaygate::test
