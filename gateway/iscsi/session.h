#pragma once

#include "gateway/iscsi/login.h"
#include "gateway/iscsi/task_set.h"
#include "gateway/iscsi/text_exchange.h"

namespace splaygate::iscsi {

// The full feature phase of a connection, which is a whole session: reads each PDU and hands it on. It is
// in the directory for as long as it lives, and ends an older session with the same names and ISID.
class Session : Immovable {
 public:
  Session(Channel& channel, Directory& directory, SessionMemory& memory, SessionTerms terms);
  ~Session();

  // Ends once the channel has closed and no task is left.
  Task<> run();

  // As Nexus::remap().
  std::vector<uint16_t> remap(const scsi::LunMap& luns) {
    if (channel_.open()) memory_.forget_idle_accounts();
    return tasks_.nexus().remap(luns);
  }

  const SessionTerms& terms() const { return terms_; }
  Channel& channel() { return channel_; }
  TaskSet& tasks() { return tasks_; }

 private:
  enum class Admission { kTake, kSkip, kClosed };

  scsi::Client client();
  bool output_is_backed_up();
  Admission admit(const Header& pdu);
  Task<bool> take(const Header& pdu);
  Task<bool> take_ping(const Header& pdu);
  Task<bool> take_text(const Header& pdu);
  Task<> manage(Header request);
  Task<bool> log_out(const Header& request);

  Channel& channel_;
  Directory& directory_;
  SessionMemory& memory_;
  SessionTerms terms_;
  std::multimap<uint16_t, Session*>::iterator entry_;
  TaskSet tasks_;
  TextExchange text_;
  uint32_t managing_ = 0;
  Gate gate_;
};

}  // namespace splaygate::iscsi
