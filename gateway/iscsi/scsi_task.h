#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "base/block/cipher.h"
#include "base/budget.h"
#include "gateway/io/fd.h"
#include "gateway/iscsi/pdu.h"
#include "gateway/iscsi/replies.h"
#include "gateway/scsi/command.h"

namespace splaygate::iscsi {

// One SCSI command that could not be answered at once.
struct ScsiTask : std::enable_shared_from_this<ScsiTask> {
  using Hook = boost::intrusive::list_member_hook<AutoUnlink>;
  enum class Abort { kNone, kSilent, kWithStatus };

  // The data that the initiator owes: what it sends unasked, or the answer to one R2T.
  struct Burst {
    uint32_t tag = kNoTag;
    uint32_t end = 0;
    uint32_t next_number = 0;
    Time since{};
  };

  struct Parked {
    io::Fd file;
    Grant room;
    bool opening = true;  // and writing what had been received
    bool collecting = true;
    StreamCipher cipher{};
  };

  ScsiTask(Scheduler& scheduler, const Header& command) : request(command), changed(scheduler) {}

  uint32_t tag() const { return request.get(kTaskTag); }
  scsi::LunAddress lun() const { return scsi::LunAddress{request.get(kLun)}; }
  bool aborted() const { return progress.aborted; }

  // Makes room for all of its data, and keeps what has been received.
  void grow_buffer() {
    if (buffer.size() == data_out_bytes) return;
    Buffer whole(data_out_bytes);
    std::copy_n(buffer.bytes().begin(), received, whole.bytes().begin());
    buffer = std::move(whole);
  }

  Hook in_order;  // these two are the TaskList's
  Hook by_tag;
  Header request;
  Grant own_memory;
  std::optional<Grant> memory;  // for the whole transfer
  Time memory_since{};
  Grant partial_memory;  // for the buffer, while there is not that

  uint32_t data_out_bytes = 0;
  uint32_t received = 0;
  std::optional<Burst> burst;
  std::optional<Parked> parked;
  Buffer buffer;
  bool damaged = false;  // a part of its data went missing

  Sent sent;
  Time reply_waits_since = kNever;  // of one that can be made again
  bool drop_reply = false;

  bool executing = false;
  scsi::Progress progress;
  Abort abort = Abort::kNone;
  Signal changed;
};

using Tasks = std::vector<std::shared_ptr<ScsiTask>>;

}  // namespace splaygate::iscsi
