#pragma once

#include "gateway/iscsi/channel.h"
#include "gateway/iscsi/parameters.h"
#include "gateway/scsi/command.h"

namespace splaygate::iscsi {

// Sends a command's data and status, and leaves `reply` reset. After data, GOOD rides in the last Data-In.
void send_reply(Channel& channel, const Parameters& parameters, const Header& request, scsi::Reply& reply,
                uint32_t r2ts_sent = 0);

// Tells the initiator the command window, with nothing else.
void send_window(Channel& channel);

}  // namespace splaygate::iscsi
