#include <csignal>
#include <nlohmann/json.hpp>
#include <regex>

#include "base/text.h"
#include "tests/admin/tmux.h"
#include "tests/system/chain_fixture.h"
#include "tools/rig/load.h"

namespace splaygate::test {
namespace {

// Sums a rate over the intervals that `top --json` has printed so far.
double total_of(const rig::Process& top, const char* pointer) {
  const std::string output = top.output();
  double total = 0;
  for (const std::string_view line : split(output, '\n')) {
    const auto view = nlohmann::json::parse(line, nullptr, false);
    if (view.contains("interval_seconds"))
      total += view.at(nlohmann::json::json_pointer(pointer)).get<double>() *
               view.at("interval_seconds").get<double>();
  }
  return total;
}

TEST(Top, ItsRatesAddUpToWhatWasReadAcrossARestart) {
  const rig::Scratch scratch;
  TestGateway gateway(rig::Gateway::one_volume(scratch.sparse_file("disk", kMiB), kMiB, "prefetch: off"));
  const auto read_twice = [&] {
    for (int pass = 0; pass < 2; ++pass)
      rig::measure_reads(gateway.lun(), rig::sequential({0, 200 * kKiB}, 4 * kKiB), 1);
  };
  read_twice();
  const rig::Process top(
      {rig::program("splayctl"), "--socket", gateway.admin_socket(), "--json", "top", "--interval", "0.1"});
  const auto await_views = [&] {
    const size_t views = occurrences(top.output(), "\n");
    ASSERT_TRUE(rig::eventually([&] { return occurrences(top.output(), "\n") >= views + 2; }))
        << top.output();
  };
  await_views();
  read_twice();
  await_views();
  EXPECT_NEAR(total_of(top, "/volumes/0/reads/per_second"), 100, 1);
  EXPECT_EQ(total_of(top, "/sources/1/per_second"), 0);
  EXPECT_TRUE(contains(top.output(), R"("hit_percent":100.0,)"));

  // While it is frozen, the new counts overtake the old.
  gateway.kill();
  await_views();
  EXPECT_TRUE(contains(top.output(), R"("error":"cannot reach splaygate)"));
  top.signal(SIGSTOP);
  gateway.start();
  for (int i = 0; i < 3; ++i) read_twice();
  top.signal(SIGCONT);
  await_views();
  EXPECT_NEAR(total_of(top, "/volumes/0/reads/per_second"), 400, 2);
  EXPECT_NEAR(total_of(top, "/sources/1/per_second"), 50, 1);
  EXPECT_NEAR(total_of(top, "/volumes/0/saved_bytes_per_second"), 350 * 4096, 10);

  const rig::Outcome piped = gateway.ctl({"top", "--count", "2", "--interval", "100ms"});
  EXPECT_EQ(piped.status, 0);
  EXPECT_EQ(occurrences(piped.output, "VOLUME"), 2U);
  EXPECT_FALSE(contains(piped.output, "\033"));
}

TEST(Top, ItAndStatusGoOnWhileAReloadLimitsALink) {
  const rig::Scratch scratch;
  TestChain chain({.origin = scratch.sparse_file("disk", kMiB),
                   .nodes = {{"dc"}, {"branch", true}},
                   .links = {{"branch", "dc"}}});
  rig::Gateway& branch = chain["branch"];
  const std::string answer = branch.reload(std::regex_replace(
      chain.settings_of("branch", "branch"), std::regex("cost: 1"), "$&, limit: {up: 20Mbit}"));
  EXPECT_TRUE(contains(answer, R"("applied":["chain: the limit to dc is now 20Mbit"],"warnings":[])"));
  rig::measure_reads(branch.lun(), rig::sequential({0, 16 * kKiB}, 4 * kKiB), 1);
  EXPECT_EQ(branch.query("status", "/links/0/peer"), "dc");
  EXPECT_EQ(branch.query("status", "/links/0/sent/limit_bytes_per_second"), "2500000");
  EXPECT_EQ(branch.ctl({"status"}).status, 0);
  EXPECT_EQ(branch.ctl({"top", "--count", "1", "--interval", "100ms"}).status, 0);
}

TEST(Top, ItFitsTheTerminalAndLeavesItAsItWas) {
  const rig::Scratch scratch;
  std::string volumes = "cache: {memory: 1MiB}\nvolumes:\n";
  for (int i = 0; i < 25; ++i) {
    const std::string name = fmt::format("{}-{}", std::string(40, 'v'), i);
    volumes += fmt::format("- {{name: {}, origin: {}}}\n", name, scratch.sparse_file(name, kMiB));
  }
  TestGateway gateway(volumes);
  const Tmux terminal("bash --norc");
  const auto start_top = [&] {
    terminal.type(
        fmt::format("clear; modes=$(stty -g); splayctl --socket {} top --interval 0.3; "
                    "echo status $? $([ $modes = $(stty -g) ] && echo restored)\n",
                    gateway.admin_socket()));
  };
  start_top();
  for (const char* part : {"healthy", "q quits", "WR 99%", "vvv~vvv", "v-0 ", "and 11 more", "\norigin "})
    EXPECT_TRUE(terminal.shows(part));
  terminal.ask({"resize-window", "-x200", "-y40"});
  for (const char* part : {"ORIGIN 99%", "v-24 "}) EXPECT_TRUE(terminal.shows(part));
  terminal.ask({"resize-window", "-x12", "-y2"});
  EXPECT_TRUE(terminal.shows("\nmemory 0 of"));
  terminal.ask({"resize-window", "-x80", "-y24"});

  gateway.kill();
  EXPECT_TRUE(terminal.shows("waiting for splaygate"));
  gateway.start();
  for (const char* key : {"q", "C-c"}) {
    EXPECT_TRUE(terminal.shows("VOLUME"));
    terminal.ask({"send-keys", key});
    EXPECT_TRUE(terminal.shows("status 0 restored"));
    EXPECT_EQ(terminal.ask({"display", "-p", "#{alternate_on} #{cursor_flag} #{wrap_flag}"}), "0 1 1\n");
    if (key[0] == 'q') start_top();
  }
}

}  // namespace
}  // namespace splaygate::test
