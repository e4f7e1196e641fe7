#include "base/text.h"
#include "tests/system/protocol_fixture.h"

namespace splaygate::test {
namespace {

using iscsi::management::Function;

class TaskManagement : public Protocol {
 protected:
  static void ask(rig::RawInitiator& initiator, Function function, const Header& task = {}) {
    Header request = initiator.request(Opcode::kTaskManagement, true);
    request.set(iscsi::management::kFunction, function);
    request.set(iscsi::management::kReferencedTag, task.get(iscsi::kTaskTag));
    request.set(iscsi::management::kReferencedCmdSn, task.get(iscsi::kCmdSn));
    initiator.queue(request);
  }
  static int outcome(rig::RawInitiator& initiator) {
    return initiator.expect(Opcode::kTaskManagementResponse).header.get(iscsi::kOutcome);
  }
};

TEST_F(TaskManagement, AnAbortIsAnsweredOnlyOnceTheWriteCanNoLongerLand) {
  rig::RawInitiator initiator = logged_in();
  link.set_state(rig::Relay::State::kSilent);
  const Header command = write(initiator, {0, 512});
  initiator.queue(command, filled(512, 1));
  ask(initiator, Function::kAbortTask, command);
  expect_nothing_pending(initiator);
  link.set_state(rig::Relay::State::kOpen);
  EXPECT_EQ(outcome(initiator), 0);
  expect_nothing_pending(initiator);
  ask(initiator, Function::kAbortTask, command);
  EXPECT_EQ(outcome(initiator), 1);
}

TEST_F(TaskManagement, AnAbortedWriteIgnoresItsLateData) {
  rig::RawInitiator initiator = logged_in();
  const Header command = write(initiator, {0, 512});
  initiator.queue(command);
  const uint32_t tag = initiator.expect(Opcode::kReadyToTransfer).header.get(iscsi::kTransferTag);
  ask(initiator, Function::kAbortTaskSet);
  EXPECT_EQ(outcome(initiator), 0);
  initiator.queue(data_out(command, tag, 0, 0, true), filled(512, 1));
  initiator.queue(read(initiator, {0, 512}));
  EXPECT_TRUE(same(initiator.expect(Opcode::kDataIn).data, filled(512, 0)));
}

TEST_F(TaskManagement, ALunResetAbortsOtherInitiatorsTasksAndTellsThem) {
  rig::RawInitiator resetter = logged_in();
  rig::RawInitiator other = logged_in();
  other.queue(write(other, {0, 512}));
  other.expect(Opcode::kReadyToTransfer);
  ask(resetter, Function::kLunReset);
  EXPECT_EQ(outcome(resetter), 0);
  EXPECT_EQ(status_of_next(other), 0x40);
  other.queue(other.command(scsi::Cdb(), 0));
  EXPECT_EQ(hex(other.expect(Opcode::kResponse).data.subspan(14, 2)), "2903");
}

TEST_F(TaskManagement, QueriesChangeNothingAndClearTaskSetReachesEveryInitiator) {
  constexpr int kPresent = 7;
  rig::RawInitiator requester = logged_in();
  rig::RawInitiator other = logged_in();
  const Header command = write(other, {0, 512});
  other.queue(command);
  other.expect(Opcode::kReadyToTransfer);
  for (const Function query : {Function::kQueryTask, Function::kQueryTaskSet}) {
    ask(other, query, command);
    EXPECT_EQ(outcome(other), kPresent);
    ask(requester, query, command);
    EXPECT_EQ(outcome(requester), 0);
  }
  ask(requester, Function::kClearTaskSet);
  EXPECT_EQ(outcome(requester), 0);
  EXPECT_EQ(status_of_next(other), 0x40);
  ask(other, Function::kQueryEvent);
  EXPECT_EQ(outcome(other), 0);
  ask(requester, Function::kWarmReset);
  EXPECT_EQ(outcome(requester), 0);
  ask(other, Function::kQueryEvent);
  EXPECT_EQ(outcome(other), kPresent);
  ask(other, Function::kNexusReset);
  EXPECT_EQ(outcome(other), 0);
  EXPECT_TRUE(is_closed(other));
  expect_nothing_pending(requester);
}

TEST_F(TaskManagement, AColdResetClosesEverySessionAndOtherFunctionsAreDeclined) {
  rig::RawInitiator resetter = logged_in();
  rig::RawInitiator other = logged_in();
  ask(resetter, Function::kReassign);
  EXPECT_EQ(outcome(resetter), 4);
  ask(resetter, Function::kClearAca);
  EXPECT_EQ(outcome(resetter), 5);
  ask(resetter, Function::kColdReset);
  EXPECT_EQ(outcome(resetter), 0);
  EXPECT_TRUE(is_closed(resetter));
  EXPECT_TRUE(is_closed(other));
}

}  // namespace
}  // namespace splaygate::test
