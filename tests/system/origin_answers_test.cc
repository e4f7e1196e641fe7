// Every way in which an origin can end a command, for each kind of command.

#include "base/text.h"
#include "tests/system/fixture.h"
#include "tests/system/iscsi_proxy.h"

namespace splaygate::test {
namespace {

using Answer = IscsiProxy::Answer;
using ScsiOpcode = scsi::Opcode;

enum class Effect {
  kSuccess,
  kRetry,      // on the same connection
  kReconnect,  // and a retry
  kLoss,       // the same, and the next flush fails
  kFailure,
  kNoData,  // GOOD, from a target that has moved nothing
};

struct AnswerCase {
  std::string name;  // as status gives it
  Answer answer;
  Effect effect;
  std::string failure = "sense 04/4400";  // what the initiator of a write gets
};

std::vector<AnswerCase> sense_cases(uint8_t format) {
  using enum Effect;
  std::vector<AnswerCase> cases;
  const auto add = [&](uint8_t key, uint16_t code, Effect effect) -> AnswerCase& {
    return cases.emplace_back(
        AnswerCase{fmt::format("({:04x}h)", code), Answer::of_sense(key, code, format), effect});
  };
  if (format % 2 == 1) {
    for (uint8_t key = 0; key < 16; ++key) {
      if (format == 0x71 || key % 4 == 3) add(key, 0x0c00, key < 2 ? kRetry : kLoss);
    }
    return cases;
  }
  add(0x0, 0x0000, kFailure);
  add(0x1, 0x1800, kSuccess).answer.runs = true;
  add(0x2, 0x0414, kRetry);
  add(0x3, 0x0c00, kFailure).failure = "sense 03/0c00";
  add(0x4, 0x4400, kFailure);
  add(0x5, 0x2600, kFailure);
  add(0x6, 0x3807, kRetry);
  add(0x7, 0x2707, kFailure).failure = "sense 07/2707";
  add(0xb, 0x4700, kRetry);
  for (const uint8_t key : Data{0x8, 0x9, 0xa, 0xc, 0xd, 0xe, 0xf}) add(key, 0x0001, kFailure);
  if (format == 0x72) return cases;
  add(0x2, 0x040a, kRetry);
  add(0x2, 0x040b, kReconnect);
  add(0x2, 0x3a00, kReconnect);
  add(0x5, 0x2100, kFailure).failure = "sense 05/2100";
  add(0x5, 0x2500, kReconnect);
  add(0x6, 0x2900, kReconnect);
  add(0x6, 0x2a09, kReconnect);
  add(0x7, 0x2700, kFailure).failure = "sense 07/2700";
  return cases;
}

std::vector<AnswerCase> answer_cases() {
  using enum Effect;
  std::vector<AnswerCase> cases{{"a short answer", Answer::of_status(0x00), kNoData},
                                {"NO SENSE", Answer::of_status(0x02), kFailure},
                                {"NO SENSE", {.status = 0x02, .sense = {0x7f, 1, 1}}, kFailure},
                                {"BUSY", Answer::of_status(0x08), kRetry},
                                {"RESERVATION CONFLICT", Answer::of_status(0x18), kFailure},
                                {"TASK SET FULL", Answer::of_status(0x28), kRetry},
                                {"TASK ABORTED", Answer::of_status(0x40), kRetry}};
  for (const uint8_t status : Data{0x04, 0x10, 0x14, 0x22, 0x30, 0xff})
    cases.push_back({fmt::format("status {:02x}h", status), Answer::of_status(status), kFailure});
  for (const uint8_t response : Data{0x01, 0x80, 0xff})
    cases.push_back({"target failure", {.response = response}, kRetry});
  // The status of a failed target means nothing, whatever it is.
  cases.push_back({"target failure", Answer::of_sense(0x1, 0x1800), kRetry});
  cases.back().answer.response = 1;
  for (const uint8_t format : Data{0x70, 0x71, 0x72, 0x73}) {
    for (AnswerCase& sense : sense_cases(format)) cases.push_back(std::move(sense));
  }
  return cases;
}

// A gateway on a scripted tgt, and a range of its own for each case.
class Walk {
 public:
  // More than a command carries along, so that a target has to ask for the rest.
  static constexpr uint64_t kBytes = 16 * kKiB;

  explicit Walk(const std::string& mode)
      : gateway_(rig::Gateway::one_volume(
            proxy_.lun().url(), kMiB, "prefetch: off, mode: " + mode,
            fmt::format("journal: {{path: {}, size: 2MiB}}", scratch_.path("journal")))) {
    EXPECT_EQ(initiator_.flush(), "good");
  }

  void read(const AnswerCase& tried) {
    begin(tried, ScsiOpcode::kRead10);
    Data data;
    const std::string outcome = initiator_.try_read(range_, data);
    EXPECT_EQ(outcome == "good", !fails(tried)) << outcome;
    EXPECT_TRUE(outcome != "good" || data == filled(kBytes, 1));
    end(tried);
  }

  void write(const AnswerCase& tried) {
    begin(tried, ScsiOpcode::kWrite10);
    EXPECT_EQ(initiator_.try_write(range_.offset, filled(kBytes, 2)), fails(tried) ? tried.failure : "good");
    EXPECT_TRUE(same(at_origin(), filled(kBytes, fails(tried) ? 1 : 2)));
    end(tried);
  }

  // A flush that fails may have lost what it was to cover, which is sent again on a new connection.
  void flush(AnswerCase tried) {
    if (tried.effect == Effect::kFailure) tried.effect = Effect::kReconnect;
    begin(tried, ScsiOpcode::kSynchronizeCache10);
    const uint64_t writes = proxy_.commands(ScsiOpcode::kWrite10);
    initiator_.write(range_.offset, filled(kBytes, 2));
    EXPECT_EQ(initiator_.flush(), tried.effect == Effect::kLoss ? "sense 04/0c00" : "good");
    if (tried.effect == Effect::kLoss) tried.effect = Effect::kReconnect;
    EXPECT_EQ(proxy_.commands(ScsiOpcode::kWrite10) - writes, tried.effect == Effect::kReconnect ? 2U : 1U);
    end(tried);
  }

  void discard(const AnswerCase& tried) {
    begin(tried, ScsiOpcode::kUnmap);
    EXPECT_EQ(initiator_.discard(range_), tried.effect == Effect::kFailure ? tried.failure : "good");
    end(tried);
  }

  void ping(const AnswerCase& tried) {
    begin(tried, ScsiOpcode::kTestUnitReady);
    // That sends one now.
    EXPECT_TRUE(rig::eventually([&] { return gateway_.ctl({"volume", "rescan", "disk"}).status == 0; }));
    end(tried);
  }

  // In write-back, of an origin that always gives that answer. It is drained, or status says why not.
  void destage(const AnswerCase& tried, ScsiOpcode opcode) {
    begin(tried, opcode, UINT32_MAX);
    const bool discards = opcode == ScsiOpcode::kUnmap;
    EXPECT_EQ(
        discards ? initiator_.discard(range_) : initiator_.try_write(range_.offset, filled(kBytes, 2), true),
        "good");
    if (tried.effect == Effect::kSuccess || (discards && is_discard_refused(tried))) {
      output_of(gateway_, {"volume", "flush", "disk"});
      EXPECT_TRUE(same(at_origin(), filled(kBytes, discards ? 0 : 2)));
      return;
    }
    EXPECT_TRUE(gateway_.reports(tried.name));
    EXPECT_TRUE(gateway_.reports("splayctl volume discard-dirty disk --yes"));
    output_of(gateway_, {"volume", "discard-dirty", "disk", "--yes"});
    proxy_.set_script({});
    EXPECT_TRUE(rig::eventually([&] { return gateway_.ctl({"volume", "rescan", "disk"}).status == 0; }));
    EXPECT_TRUE(same(initiator_.read(range_), filled(kBytes, 1)));
    EXPECT_TRUE(becomes_healthy(gateway_));
  }

  static bool is_discard_refused(const AnswerCase& tried) {
    return (tried.effect == Effect::kFailure && tried.failure < "sense 05") || tried.answer.response != 0;
  }

  // A loss that no flush was told of makes the stop fail.
  void settle() {
    output_of(gateway_, {"volume", "mode", "disk", "write-through"});
    initiator_.flush();
  }

 private:
  static bool fails(const AnswerCase& tried) {
    return tried.effect == Effect::kFailure || tried.effect == Effect::kNoData;
  }

  Data at_origin() const { return rig::read_range(tgt_.file(), range_); }

  void begin(const AnswerCase& tried, ScsiOpcode opcode, unsigned times = 1) {
    range_ = {range_.end(), kBytes};
    rig::write_range(tgt_.file(), range_.offset, filled(kBytes, 1));
    sessions_ = proxy_.sessions();
    proxy_.answer(opcode, tried.answer, times);
  }

  void end(const AnswerCase& tried) {
    EXPECT_TRUE(same(initiator_.read(range_), at_origin()));
    EXPECT_FALSE(proxy_.has_answers_left());
    EXPECT_EQ(initiator_.flush(), tried.effect == Effect::kLoss ? "sense 04/0c00" : "good");
    const bool reconnects = tried.effect == Effect::kReconnect || tried.effect == Effect::kLoss;
    EXPECT_EQ(proxy_.sessions() - sessions_, reconnects ? 1U : 0U);
  }

  rig::Scratch scratch_;
  rig::Tgt tgt_{{}};
  IscsiProxy proxy_{tgt_.lun()};
  TestGateway gateway_;
  Initiator initiator_{gateway_.lun()};
  Extent range_;
  uint64_t sessions_ = 0;
};

using Step = std::function<void(Walk&, const AnswerCase&)>;

// Each step has several gateways, which share the cases.
void walk_all_answers(const std::string& mode, const std::map<std::string, Step>& steps, size_t gateways) {
  const std::vector<AnswerCase> cases = answer_cases();
  side_by_side(steps.size() * gateways, steps.size() * gateways, [&](size_t lane) {
    const auto& [name, step] = *std::next(steps.begin(), static_cast<ptrdiff_t>(lane / gateways));
    Walk walk(mode);
    for (size_t i = lane % gateways; i < cases.size() && !testing::Test::HasFailure(); i += gateways) {
      const Answer& answer = cases[i].answer;
      SCOPED_TRACE(fmt::format("{}: response {:02x}h, status {:02x}h, sense {}", name, answer.response,
                               answer.status, hex(answer.sense)));
      step(walk, cases[i]);
    }
    walk.settle();
  });
}

TEST(OriginAnswers, EachReachesTheInitiatorAsWhatItIsAndCostsTheConnectionOnlyIfItMust) {
  walk_all_answers("write-through",
                   {{"read", &Walk::read},
                    {"write", &Walk::write},
                    {"flush", &Walk::flush},
                    {"discard", &Walk::discard},
                    {"ping", &Walk::ping}},
                   3);
}

TEST(OriginAnswers, NoneLeavesDirtyDataStuckWithoutItsCauseAndAWayOut) {
  const auto write = [](Walk& walk, const AnswerCase& tried) { walk.destage(tried, ScsiOpcode::kWrite10); };
  // A target that says GOOD to a discard is believed.
  const auto discard = [](Walk& walk, const AnswerCase& tried) {
    if (tried.effect != Effect::kNoData) walk.destage(tried, ScsiOpcode::kUnmap);
  };
  walk_all_answers("write-back, origin_timeout: 1s", {{"write", write}, {"discard", discard}}, 5);
}

}  // namespace
}  // namespace splaygate::test
