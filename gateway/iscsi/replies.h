#pragma once

#include "gateway/iscsi/channel.h"
#include "gateway/iscsi/parameters.h"
#include "gateway/scsi/command.h"

namespace splaygate::iscsi {

// What has gone out for a command so far.
struct Sent {
  uint32_t pdus = 0;  // R2Ts, or Data-Ins
  uint32_t data_bytes = 0;
};

// Sends the next `bytes` of a reply's data, which it takes from the reply. After the last, GOOD rides along.
void send_data_in(Channel& channel, const Parameters& parameters, const Header& request, scsi::Reply& reply,
                  Sent& sent, size_t bytes);

// Sends the rest of a command's data and its status, and leaves `reply` reset.
void send_reply(Channel& channel, const Parameters& parameters, const Header& request, scsi::Reply& reply,
                Sent sent = {});

// Tells the initiator the command window, with nothing else.
void send_window(Channel& channel);

}  // namespace splaygate::iscsi
