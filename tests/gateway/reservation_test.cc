#include "tests/gateway/scsi_fixture.h"
#include "tests/support/random.h"

namespace splaygate::test {
namespace {

enum Action { kRegister, kReserve, kRelease, kClear, kPreempt, kPreemptAndAbort, kRegisterAndIgnore, kMove };

constexpr const char* kConflict = "status 18";
constexpr const char* kReady = "00 00 000000 00";

class Reservation : public ScsiDisk {
 protected:
  static std::string out_cdb(Action action, int type, size_t bytes = 24) {
    return fmt::format("5f {:02x} {:02x} 0000 {:08x} 00", static_cast<int>(action), type, bytes);
  }
  static Data out_list(uint64_t key, uint64_t action_key) {
    return from_hex(fmt::format("{:016x} {:016x} {:016x}", key, action_key, 0));
  }
  std::string out(scsi::Nexus& via, Action action, uint64_t key, uint64_t action_key = 0, int type = 0) {
    return run_on(via, 1, out_cdb(action, type), out_list(key, action_key));
  }
  std::string in(int action) { return run_on(c, 1, fmt::format("5e {:02x} 0000000000 1000 00", action)); }

  std::string attentions_of(scsi::Nexus& via) {
    std::string all;
    for (std::string next; (next = run_on(via, 1, kReady)).starts_with("sense 06");) all += next.substr(8);
    return all;
  }

  // "rw", "r" or nothing.
  std::string rights_of(scsi::Nexus& via) {
    attentions_of(via);
    return std::string(run_on(via, 1, "28 00 00000000 00 0001 00") != kConflict ? "r" : "") +
           (run_on(via, 1, "2a 00 00000000 00 0001 00", filled(512, 1)) != kConflict ? "w" : "");
  }

  void register_two() {
    ASSERT_EQ(out(a, kRegister, 0, 0xa), "");
    ASSERT_EQ(out(b, kRegister, 0, 0xb), "");
  }

  scsi::Nexus a{scheduler, luns, client_named("a")};
  scsi::Nexus b{scheduler, luns, client_named("b")};
  scsi::Nexus c{scheduler, luns, client_named("c")};
};

// SPC-4, table 63.
TEST_F(Reservation, EachTypeLetsInWhomItShould) {
  register_two();
  for (const auto& [type, registrant, stranger] :
       {std::tuple{1, "r", "r"}, {3, "", ""}, {5, "rw", "r"}, {6, "rw", ""}, {7, "rw", "r"}, {8, "rw", ""}}) {
    ASSERT_EQ(out(a, kReserve, 0xa, 0, type), "");
    EXPECT_EQ(rights_of(a), "rw");
    EXPECT_EQ(rights_of(b), registrant) << type;
    EXPECT_EQ(rights_of(c), stranger) << type;
    EXPECT_EQ(in(1), squeezed(fmt::format("00000002 00000010 {:016x} 0000000000 {:02x} 0000",
                                          type < 7 ? 10 : 0, type)));
    EXPECT_EQ(out(b, kReserve, 0xb, 0, type), type < 7 ? kConflict : "");
    EXPECT_EQ(out(a, kRelease, 0xa, 0, type == 1 ? 3 : 1), "sense 05/2604");
    ASSERT_EQ(out(a, kRelease, 0xa, 0, type), "");
    EXPECT_EQ(attentions_of(b), type >= 5 ? "/2a04" : "");
    EXPECT_EQ(rights_of(c), "rw");
  }
}

TEST_F(Reservation, AHitIsRefusedLikeAnyOtherRead) {
  register_two();
  const scsi::Command read{.lun = scsi::address_of(1),
                           .cdb = scsi::Cdb(from_hex("28 00 00000000 00 0001 00")),
                           .data_in_limit = 512,
                           .data_out = {}};
  origin.at_hand = true;
  scsi::Reply reply;
  EXPECT_TRUE(b.try_execute(read, reply));
  out(a, kReserve, 0xa, 0, 3);
  EXPECT_FALSE(b.try_execute(read, reply));
}

TEST_F(Reservation, PreemptingTheHolderTakesOverAndTellsEveryoneConcerned) {
  register_two();
  out(c, kRegister, 0, 0xc);
  out(a, kReserve, 0xa, 0, 5);
  EXPECT_EQ(out(b, kPreempt, 0xb, 0xf, 1), kConflict);
  EXPECT_EQ(out(b, kPreempt, 0xb, 0, 1), "sense 05/2600");
  EXPECT_EQ(out(b, kPreempt, 0xb, 0xa, 1), "");
  EXPECT_EQ(attentions_of(a), "/2a05");
  EXPECT_EQ(attentions_of(c), "/2a04");
  EXPECT_EQ(rights_of(a), "r");
  EXPECT_EQ(in(0), squeezed("00000004 00000010 000000000000000b 000000000000000c"));
  EXPECT_EQ(out(b, kClear, 0xb), "");
  EXPECT_EQ(attentions_of(c), "/2a03");
  EXPECT_EQ(in(0), squeezed("00000005 00000000"));
}

TEST_F(Reservation, PreemptAndAbortEndsOnlyOnceTheVictimsWriteCannotLand) {
  register_two();
  out(a, kReserve, 0xa, 0, 5);
  origin.delay = [] { return std::chrono::seconds(1); };
  Running writing(scheduler);
  Running preempting(scheduler);
  start(writing, a, 1, "2a 00 00000000 00 0001 00", filled(512, 1));
  start(preempting, b, 1, out_cdb(kPreemptAndAbort, 5), out_list(0xb, 0xa));
  run_clock(scheduler, scheduler.now() + std::chrono::milliseconds(1500));
  EXPECT_EQ(aborted, std::set<std::string>{"a"});
  EXPECT_FALSE(preempting.gate.empty());
  run_clock(scheduler);
  EXPECT_TRUE(preempting.gate.empty());
}

TEST_F(Reservation, AMoveHandsItToThePortThatFullStatusThenNames) {
  unit.target_ports = {"iqn.t"};
  out(a, kRegister, 0, 0xa);
  out(a, kReserve, 0xa, 0, 3);
  const std::string id = "45000014" + hex(bytes_of("b,i,0x000000000001")) + "0000";
  const Data list = from_hex("000000000000000a 000000000000000b 00 02 0001 00000018" + id);
  EXPECT_EQ(run_on(c, 1, out_cdb(kMove, 0, list.size()), list), kConflict);
  EXPECT_EQ(run_on(a, 1, out_cdb(kMove, 0, list.size()), list), "");
  EXPECT_EQ(rights_of(a), "");
  EXPECT_EQ(rights_of(b), "rw");
  EXPECT_EQ(in(3), squeezed("00000002 00000030 000000000000000b 00000000 01 03 00000000 0001 00000018" + id));
}

TEST_F(Reservation, WhatCannotBeStoredDoesNotHappen) {
  register_two();
  rig.store.failing = true;
  EXPECT_EQ(out(a, kReserve, 0xa, 0, 3), "sense 04/4400");
  EXPECT_EQ(rights_of(b), "rw");
}

TEST_F(Reservation, ReserveLastsUntilAReleaseAResetOrTheEndOfTheSession) {
  const std::string reserve = "16 00 000000 00";
  {
    scsi::Nexus passing(scheduler, luns, client_named("passing"));
    EXPECT_EQ(run_on(passing, 1, reserve), "");
    EXPECT_EQ(run_on(b, 1, reserve), kConflict);
    EXPECT_EQ(run_on(b, 1, "17 00 000000 00"), "");
    EXPECT_EQ(run_on(b, 1, kReady), kConflict);
    EXPECT_EQ(run_on(b, 1, "12 00 00 0001 00"), "00");
    EXPECT_EQ(out(passing, kRegister, 0, 1), kConflict);
  }
  scsi::Nexus back(scheduler, luns, client_named("passing"));
  EXPECT_EQ(attentions_of(back), "/2900");
  EXPECT_EQ(run_on(b, 1, reserve), "");
  unit.reset();
  EXPECT_EQ(rights_of(a), "rw");
  out(a, kRegister, 0, 0xa);
  EXPECT_EQ(run_on(a, 1, reserve), kConflict);
}

TEST_F(Reservation, AVolumeThatOtherNodesMayExportRefusesThemAll) {
  exclusive = false;
  EXPECT_EQ(run("16 00 000000 00"), "sense 05/2000");
  EXPECT_EQ(out(a, kRegister, 0, 0xa), "sense 05/2000");
  EXPECT_EQ(in(0), "sense 05/2000");
  EXPECT_EQ(run("15 10 0000 10 00", from_hex("00000000 0a0a 02 10 08 40 0000 ffff 0000")), "sense 05/2600");
}

TEST(ReservationProperty, NoSequenceOfRequestsBreaksTheRules) {
  Random random(1);
  const auto some_port = [&] { return scsi::Ports{std::to_string(random.below(4)), "t"}; };
  scsi::Reservations state;
  int reserved_steps = 0;
  for (int step = 0; step < 50'000; ++step) {
    const scsi::ReservationRequest request{static_cast<scsi::ReservationRequest::Action>(random.below(8)),
                                           some_port(),
                                           random.below(3),
                                           random.below(3),
                                           scsi::reservation_type(random.below(9)),
                                           false,
                                           some_port(),
                                           random.percent(50)};
    const scsi::Reservations before = state;
    const scsi::ReservationOutcome outcome = scsi::apply_request(state, request);
    ASSERT_TRUE(state.is_valid()) << step;
    const bool refused = outcome.conflict || outcome.refusal;
    ASSERT_TRUE(!refused || (state == before && outcome.notices.empty())) << step;
    for (const scsi::Reservations::Registration& other : before.registrations) {
      if (other.ports == request.sender || state.find(other.ports) != nullptr) continue;
      ASSERT_EQ(before.find(request.sender)->key, request.key)
          << "only a registrant can remove another, " << step;
      ASSERT_TRUE(std::any_of(outcome.notices.begin(), outcome.notices.end(), [&](const auto& notice) {
        return notice.to == other.ports;
      })) << step;
    }
    reserved_steps += state.type ? 1 : 0;
  }
  EXPECT_GT(reserved_steps, 2000);
}

}  // namespace
}  // namespace splaygate::test
