#include "tests/system/initiator.h"

#include <fmt/core.h>
#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>

#include <atomic>

#include "tests/support/hex.h"

namespace splaygate::test {
namespace {

constexpr uint64_t kLongestRead = kMiB;

void require_good(const std::string& outcome) {
  if (outcome != "good") throw std::runtime_error("a command ended with: " + outcome);
}

}  // namespace

std::string conclude(scsi_task* task, Data* data) {
  if (task == nullptr) return "lost";
  std::string outcome = task->status > 0xff ? "lost" : fmt::format("status {:02x}", task->status);
  if (task->status == SCSI_STATUS_CHECK_CONDITION)
    outcome = fmt::format("sense {:02x}/{:04x}", static_cast<int>(task->sense.key), task->sense.ascq);
  if (task->status == SCSI_STATUS_GOOD) {
    outcome = "good";
    if (data != nullptr) data->insert(data->end(), task->datain.data, task->datain.data + task->datain.size);
  }
  scsi_free_scsi_task(task);
  return outcome;
}

Initiator::Initiator(const rig::Lun& lun, Options options)
    : context_(iscsi_create_context("iqn.2026-12.test:initiator")),
      lun_(lun.number),
      sector_bytes_(options.sector_bytes) {
  // libiscsi draws 24 bits, so two in a crowd can have the same, and the later would replace the earlier.
  static std::atomic<uint16_t> sessions = 0;
  iscsi_set_isid_random(context_, options.isid, options.isid != 0 ? 0 : ++sessions);
  iscsi_set_noautoreconnect(context_, 1);
  iscsi_set_targetname(context_, lun.target.c_str());
  iscsi_set_session_type(context_, ISCSI_SESSION_NORMAL);
  iscsi_set_header_digest(context_,
                          options.header_digest ? ISCSI_HEADER_DIGEST_CRC32C : ISCSI_HEADER_DIGEST_NONE);
  if (iscsi_connect_sync(context_, fmt::format("127.0.0.1:{}", lun.port).c_str()) != 0 ||
      iscsi_login_sync(context_) != 0) {
    const std::string error = iscsi_get_error(context_);
    iscsi_destroy_context(context_);
    throw std::runtime_error(error);
  }
}

Initiator::~Initiator() { iscsi_destroy_context(context_); }

std::string Initiator::test_unit_ready() { return conclude(iscsi_testunitready_sync(context_, lun_)); }

std::string Initiator::try_read(Extent range, Data& data) {
  return conclude(
      iscsi_read16_sync(context_, lun_, range.offset / sector_bytes_, static_cast<uint32_t>(range.length),
                        static_cast<int>(sector_bytes_), 0, 0, 0, 0, 0),
      &data);
}

std::string Initiator::try_write(uint64_t offset, const Data& data, bool fua) {
  return conclude(iscsi_write16_sync(context_, lun_, offset / sector_bytes_,
                                     const_cast<uint8_t*>(data.data()), static_cast<uint32_t>(data.size()),
                                     static_cast<int>(sector_bytes_), 0, 0, fua ? 1 : 0, 0, 0));
}

std::string Initiator::flush() { return conclude(iscsi_synchronizecache10_sync(context_, lun_, 0, 0, 0, 0)); }

std::string Initiator::discard(Extent range) {
  unmap_list list{range.offset / sector_bytes_, static_cast<uint32_t>(range.length / sector_bytes_)};
  return conclude(iscsi_unmap_sync(context_, lun_, 0, 0, &list, 1));
}

std::string Initiator::run(const std::string& cdb, Data data_out, Data* data_in) {
  constexpr int kRoom = 4096;
  Data bytes = from_hex(cdb);
  const int direction = !data_out.empty()    ? SCSI_XFER_WRITE
                        : data_in != nullptr ? SCSI_XFER_READ
                                             : SCSI_XFER_NONE;
  scsi_task* task = scsi_create_task(static_cast<int>(bytes.size()), bytes.data(), direction,
                                     data_in != nullptr ? kRoom : static_cast<int>(data_out.size()));
  iscsi_data out{data_out.size(), data_out.data()};
  return conclude(iscsi_scsi_command_sync(context_, lun_, task, data_out.empty() ? nullptr : &out), data_in);
}

Data Initiator::read(Extent range) {
  Data data;
  for (; !range.empty(); range = range.from(range.offset + kLongestRead))
    require_good(try_read(range.first(kLongestRead), data));
  return data;
}

void Initiator::write(uint64_t offset, const Data& data, bool fua) {
  require_good(try_write(offset, data, fua));
}

Data Initiator::vital_page(int code) {
  Data data;
  require_good(conclude(iscsi_inquiry_sync(context_, lun_, 1, code, 255), &data));
  return data;
}

}  // namespace splaygate::test
