#pragma once

#include <memory>

#include "tests/support/bytes.h"
#include "tools/rig/lun.h"

struct iscsi_context;
struct scsi_task;

namespace splaygate::test {

// A logged-in libiscsi session that never reconnects. The constructor throws if the login fails.
class Initiator : Immovable {
 public:
  struct Options {
    uint32_t sector_bytes = 512;
    bool header_digest = false;
    uint32_t isid = 0;  // 0: a random one
  };

  Initiator(const rig::Lun& lun, Options options);
  explicit Initiator(const rig::Lun& lun, uint32_t sector_bytes = 512)
      : Initiator(lun, Options{sector_bytes}) {}
  ~Initiator();

  // Each returns "good", "sense KK/AAQQ", "status SS" or "lost".
  std::string test_unit_ready();
  std::string try_read(Extent range, Data& data);
  std::string try_write(uint64_t offset, const Data& data, bool fua = false);
  std::string flush();
  std::string discard(Extent range);
  // Any command, in hex.
  std::string run(const std::string& cdb, Data data_out = {}, Data* data_in = nullptr);

  // These throw unless the command succeeds.
  Data read(Extent range);
  void write(uint64_t offset, const Data& data, bool fua = false);
  Data vital_page(int code);

  iscsi_context* context() const { return context_; }
  int lun() const { return lun_; }

 private:
  iscsi_context* context_;
  int lun_;
  uint32_t sector_bytes_;
};

// Describes how a task ended, copies its data to `data` if that is given, and frees it.
std::string conclude(scsi_task* task, Data* data = nullptr);

}  // namespace splaygate::test
