#include "tests/system/checked_load.h"

#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>
#include <poll.h>

namespace splaygate::test {

CheckedLoad::CheckedLoad(History& history, const std::vector<rig::Lun>& luns, Options options)
    : history_(history), options_(options), random_(options.seed) {
  for (const rig::Lun& lun : luns)
    sessions_.emplace_back(lun, history.sector_bytes(), sessions_.size() % 2 == 1);
}

void CheckedLoad::run(uint64_t count) {
  run_until([this, goal = ended_ + count] { return ended_ >= goal; });
}

void CheckedLoad::run_until(const std::function<bool()>& done) {
  while (!done()) {
    for (Session& session : sessions_) {
      while (session.in_flight < options_.depth) issue(session);
    }
    service();
  }
}

void CheckedLoad::drain() {
  while (!commands_.empty()) service();
}

void CheckedLoad::outlast(const std::function<void()>& killing) {
  killing();
  killed_ = true;
  for (const Session& session : sessions_) {
    while (iscsi_service(session.initiator.context(), POLLIN) == 0 && session.in_flight > 0) {
    }
  }
}

void CheckedLoad::issue(Session& session) {
  const uint64_t sector = history_.sector_bytes();
  const uint64_t span = history_.disk_bytes() / (random_.percent(40) ? 32 : 1);
  const Extent range = random_.extent(
      span, random_.percent(options_.long_percent) ? options_.longest_bytes : 24 * kKiB, sector);
  Command& command = commands_.emplace_back(Command{*this, session, range, random_.below(100)});
  ++session.in_flight;
  if (command.dice < 65) {
    command.read_began = history_.begin_read();
  } else if (command.dice < 99) {
    command.write = history_.begin_write(range, command.dice >= 93);
  }
  send(command);
}

void CheckedLoad::send(Command& command) {
  const uint64_t sector = history_.sector_bytes();
  const Extent range = command.range;
  iscsi_context* context = command.session.initiator.context();
  const int lun = command.session.initiator.lun();
  const auto length = static_cast<uint32_t>(range.length);
  const uint64_t dice = command.dice;
  if (dice < 65) {
    iscsi_read16_task(context, lun, range.offset / sector, length, static_cast<int>(sector), 0, 0, 0, 0, 0,
                      on_end, &command);
  } else if (dice < 93) {
    command.data = history_.contents(*command.write);
    iscsi_write16_task(context, lun, range.offset / sector, command.data.data(), length,
                       static_cast<int>(sector), 0, 0, dice < 70 ? 1 : 0, 0, 0, on_end, &command);
  } else if (dice < 95) {
    command.data.resize(sector);
    iscsi_writesame16_task(context, lun, range.offset / sector, command.data.data(),
                           static_cast<uint32_t>(sector), static_cast<uint32_t>(range.length / sector), 0,
                           dice == 93 ? 1 : 0, 0, 0, on_end, &command);
  } else if (dice < 99) {
    unmap_list list{range.offset / sector, static_cast<uint32_t>(range.length / sector)};
    iscsi_unmap_task(context, lun, 0, 0, &list, 1, on_end, &command);
  } else {
    iscsi_synchronizecache10_task(context, lun, 0, 0, 0, 0, on_end, &command);
  }
}

void CheckedLoad::on_end(iscsi_context* /*context*/, int status, void* task, void* command) {
  Command& ended = *static_cast<Command*>(command);
  if (const auto* answer = static_cast<scsi_task*>(task);
      status == SCSI_STATUS_CHECK_CONDITION && answer->sense.ascq == 0x3f0e) {
    scsi_free_scsi_task(static_cast<scsi_task*>(task));
    ++ended.load.lun_changes_heard_;
    return ended.load.send(ended);
  }
  ended.ended = true;
  --ended.session.in_flight;
  ++ended.load.ended_;
  if (ended.load.killed_ && status > UINT8_MAX) return scsi_free_scsi_task(static_cast<scsi_task*>(task));
  Data data;
  ASSERT_EQ(conclude(static_cast<scsi_task*>(task), &data), "good") << ended.range;
  if (ended.write) ended.load.history_.end_write(*ended.write);
  if (!ended.read_began) return;
  EXPECT_EQ(data.size(), ended.range.length);
  EXPECT_TRUE(ended.load.history_.check_read(*ended.read_began, ended.range.offset, data));
}

void CheckedLoad::service() {
  std::vector<pollfd> watched;
  for (const Session& session : sessions_) {
    iscsi_context* context = session.initiator.context();
    watched.push_back({iscsi_get_fd(context), static_cast<int16_t>(iscsi_which_events(context)), 0});
  }
  poll(watched.data(), watched.size(), 20);
  auto events = watched.begin();
  for (const Session& session : sessions_) {
    if (iscsi_service(session.initiator.context(), events++->revents) != 0)
      throw std::runtime_error("a session was lost");
  }
  commands_.remove_if([](const Command& command) { return command.ended; });
  if (testing::Test::HasFailure()) throw std::runtime_error("the load met a failure");
}

}  // namespace splaygate::test
