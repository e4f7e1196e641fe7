#include <future>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "gateway/daemon/admin/control_socket.h"
#include "tests/admin/project_files.h"
#include "tests/admin/tmux.h"
#include "tools/rig/load.h"

namespace splaygate::test {
namespace {

rig::Words words_of(const std::string& line) {
  rig::Words words;
  for (const std::string_view word : split(line, ' ')) words.emplace_back(word);
  return words;
}

Task<std::string> answer_with(std::string answer) { co_return answer; }

Task<> serve_until(Scheduler& scheduler, admin::ControlSocket& daemon, std::future<rig::Outcome>& client) {
  daemon.start();
  while (client.wait_for(Duration()) != std::future_status::ready)
    co_await scheduler.sleep(std::chrono::milliseconds(5));
  co_await daemon.stop();
}

class Splayctl : public testing::Test {
 protected:
  std::string settings(const char* memory = "1MiB") const {
    return fmt::format(
        "cache: {{memory: {}}}\nvolumes: [{{name: projects, origin: {}}}, {{name: images, origin: {}, "
        "read_only: true}}]\n"
        "targets: [{{iqn: '{}', luns: {{3: projects}}}}]\n",
        memory, first, second, rig::Gateway::kTarget);
  }
  rig::Outcome ctl(const std::string& line) const { return gateway.ctl(words_of(line)); }

  // What splayctl prints if a daemon answers so.
  std::string shown_for(const std::string& line,
                        const std::function<std::string(const std::string&)>& answer) const {
    const std::string path = scratch.path("other.sock");
    rig::Words command = words_of(line);
    command.insert(command.begin(), {rig::program("splayctl"), "--socket", path});
    io::Loop loop;
    admin::ControlSocket daemon(loop, path,
                                [&](const std::string& request) { return answer_with(answer(request)); });
    auto shown = std::async(std::launch::async, [&] { return rig::run(command); });
    loop.run(serve_until(loop.scheduler(), daemon, shown));
    const rig::Outcome outcome = shown.get();
    EXPECT_EQ(outcome.status, 0) << outcome.output;
    return outcome.output;
  }

  // As its help lists them.
  std::set<std::string> verbs_in(const std::string& group) const {
    const std::string help = ctl(group + "--help").output;
    const size_t start = help.find("Verbs:");
    if (start == std::string::npos) return {group.substr(0, group.size() - 1)};
    std::set<std::string> verbs;
    for (const std::string& word :
         all_matches(help.substr(start, help.find("Example:") - start), R"(\n  ([a-z-]+) )"))
      verbs.merge(verbs_in(group + word + ' '));
    return verbs;
  }

  void expect_completion_in(const std::string& shell, const std::string& set_up) const {
    const Tmux terminal(shell);
    terminal.type(set_up + "; echo $((6 * 7))\n");
    ASSERT_TRUE(terminal.shows("42"));
    terminal.type("splayctl --so\t" + gateway.admin_socket().substr(0, gateway.admin_socket().size() - 3) +
                  "\t");
    ASSERT_TRUE(terminal.shows("--socket " + gateway.admin_socket()));
    terminal.type("vol\tmod\tpro\twrite-a\t\n");
    EXPECT_TRUE(terminal.shows("volume projects: write-around"));
  }

  rig::Scratch scratch;
  std::string first = scratch.sparse_file("first", kMiB);
  std::string second = scratch.sparse_file("second", 2 * kMiB);
  TestGateway gateway{settings()};
};

// An upgrade leaves the earlier release running.
TEST_F(Splayctl, ItShowsTheAnswersOfADaemonThatLacksTheNewerFields) {
  const std::set<std::string> newer{
      "disk",        "journal",           "fence",       "reservations", "destage",
      "dirty_bytes", "dirty_age_seconds", "chap",        "etcd",         "metrics",
      "sources",     "p50_wait_us",       "p99_wait_us", "p999_wait_us", "links",
      "predictors",  "budget_left_bytes", "certificate", "chap_user"};
  rig::measure_reads(gateway.lun(3), rig::sequential({0, 4096}, 4096), 1);
  const auto is_old = [&](int depth, nlohmann::json::parse_event_t event, const nlohmann::json& key) {
    return event != nlohmann::json::parse_event_t::key ||
           (!newer.contains(key.get<std::string>()) && (key != "read_only" || depth != 6));
  };
  for (const char* verb : {"status", "stats"}) {
    const auto answer = [&](const std::string& request) {
      return nlohmann::json::parse(gateway.ask(request), is_old).dump();
    };
    EXPECT_TRUE(contains(shown_for(verb, answer), "projects"));
  }
  const auto without_links = [&](const std::string& request) {
    return std::regex_replace(gateway.ask(request), std::regex(R"("links":\[\],)"), "");
  };
  EXPECT_TRUE(contains(shown_for("top --count 1 --interval 0.1", without_links), "projects"));
}

TEST_F(Splayctl, StatusAndTopShowEachLinkThatHasCarriedData) {
  const std::string idle =
      R"({"rate_bytes_per_second":null,"queueing_delay_us":null,"limit_bytes_per_second":null,
      "background_limit_bytes_per_second":null,"used_bytes":{"demand":0,"control":99,"prefetch":0,"background":0},
      "saved_bytes":{"zeroes":0,"compression":0,"references":0}})";
  // Two seconds pass between one status and the next.
  uint64_t round = 0;
  const auto answer = [&](const std::string& request) {
    if (!contains(request, "status")) {
      return std::regex_replace(gateway.ask(request), std::regex(R"("uptime_seconds":[^,]*)"),
                                fmt::format(R"("uptime_seconds":{})", 2 * round));
    }
    ++round;
    const std::string busy = fmt::format(
        R"({{"rate_bytes_per_second":1200000,"queueing_delay_us":3000.0,"limit_bytes_per_second":2500000,
        "background_limit_bytes_per_second":250000,"used_bytes":{{"demand":{},"control":0,"prefetch":0,"background":{}}},
        "saved_bytes":{{"zeroes":{},"compression":0,"references":1024}}}})",
        round * kMiB, round * 512 * kKiB, round * 2 * kMiB);
    return std::regex_replace(gateway.ask(request), std::regex(R"("links":\[)"),
                              fmt::format(R"($&{{"peer":"dc","volume":null,"sent":{0},"received":{1}}},
        {{"peer":"quiet","volume":null,"sent":{1},"received":{1}}},
        {{"peer":null,"volume":"far","sent":{1},"received":{0}}})",
                                          busy, idle));
  };
  const auto words_in = [&](const std::string& line) {
    const auto in_one_line = [&](const std::string& request) {
      return std::regex_replace(answer(request), std::regex("\n +"), "");
    };
    return std::regex_replace(shown_for(line, in_one_line), std::regex(" +"), " ");
  };
  const std::string status = words_in("status");
  EXPECT_TRUE(contains(status,
                       "\nto dc 9.6 Mbit/s 3 ms 20 Mbit/s, background 2 Mbit/s 1 MiB 0 B 512 KiB zeroes 2 "
                       "MiB, references 1 KiB\n"
                       "from dc - - - 0 B 0 B 0 B -\nto origin of far "));
  const std::string top = words_in("top --count 1 --interval 0.1");
  EXPECT_TRUE(contains(top, "\nto dc 9.6M 3ms 20.0M 2.0M 6.3M 4.2M 0 2.1M 8.4M 8.4M 0 0\n"));
  EXPECT_TRUE(contains(top, "from origin of far 9.6M"));
  EXPECT_FALSE(contains(status + top, "quiet"));
}

TEST_F(Splayctl, EveryVerbIsInTheManualAndHasAnExampleThatParses) {
  const std::set<std::string> verbs = verbs_in("");
  EXPECT_EQ(verbs,
            all_matches(project_file("docs/reference/splayctl.md"), R"(\n\| `([a-z]+(?: [a-z-]+)?)[ `])"));
  for (const std::string& verb : verbs) {
    const std::set<std::string> examples =
        all_matches(ctl(verb + " --help").output, R"(Example:\n  splayctl ([^>\n]*[^> \n]))");
    ASSERT_EQ(examples.size(), 1U) << verb;
    EXPECT_TRUE(contains(*examples.begin(), verb));
    // With no daemon, and no file outside the scratch folder.
    rig::Words command = words_of(std::regex_replace(
        *examples.begin(), std::regex("/etc/splaygate/|(?=authority)|(?=branch$)"), scratch.path("")));
    command.insert(command.begin(), {rig::program("splayctl"), "--socket", scratch.path("none")});
    const rig::Outcome outcome = rig::run(command);
    EXPECT_TRUE(outcome.status == 0 || contains(outcome.output, "is it running?") ||
                contains(outcome.output, "cannot open old.journal"))
        << verb << ": " << outcome.output;
  }
}

TEST_F(Splayctl, AMistakeGetsOneLineThatSaysWhatToType) {
  for (const auto& [line, status, advice] : std::vector<std::tuple<const char*, int, const char*>>{
           {"statsu", 2, "did you mean 'stat"},
           {"volume flsh projects", 2, "no verb 'volume flsh'; did you mean 'flush'?"},
           {"flush projects", 2, "did you mean 'volume flush'?"},
           {"frobnicate --help", 2, "expected one of: status, fleet, stats"},
           {"volume", 2, "see 'splayctl volume --help'"},
           {"volume flush", 2, "VOLUME is required; see 'splayctl volume flush --help'"},
           {"status now", 2, "unexpected argument 'now'"},
           {"top --intervall 2", 2, "did you mean '--interval'?"},
           {"--sockt x status", 2, "did you mean '--socket'?"},
           {"top --interval 1ms", 2, "not between 100ms and 24h"},
           {"top --count many", 2, "not a whole number"},
           {"cache resize 512", 2, "needs a unit"},
           {"cache policy s3-fifo", 2, "did you mean 's3fifo'?"},
           {"volume warm projects --hot --offset 0", 2, "excludes"},
           {"chain add-node x 127.0.0.2", 2, "--link is required"},
           {"volume flush porjects", 1, "no volume 'porjects'; did you mean 'projects'?"},
           {"stats other", 1, "expected one of: projects, images"},
           {"chain show", 1, "in no chain"}}) {
    const rig::Outcome outcome = ctl(line);
    EXPECT_EQ(outcome.status, status) << line;
    EXPECT_TRUE(contains(outcome.output, advice));
    EXPECT_EQ(occurrences(outcome.output, "\n"), 1U) << outcome.output;
  }
}

TEST_F(Splayctl, WithoutPermissionItSaysWhoToBe) {
  std::filesystem::permissions(gateway.admin_socket(), std::filesystem::perms::none);
  rig::Words command{rig::program("splayctl"), "--socket", gateway.admin_socket(), "status"};
  if (geteuid() == 0) command.insert(command.begin(), {"setpriv", "--bounding-set=-all", "--inh-caps=-all"});
  EXPECT_TRUE(contains(rig::run(command).output, "with sudo, or as the daemon's user"));
}

TEST_F(Splayctl, VolumesAreListedWithTheirLuns) {
  const std::string lun = std::string(rig::Gateway::kTarget) + "/3";
  EXPECT_EQ(gateway.query("volume list", "/volumes/0/luns/0"), lun);
  EXPECT_EQ(gateway.query("volume list", "/volumes/1/size_bytes"), "2097152");
  EXPECT_EQ(gateway.query("volume list", "/volumes/1/read_only"), "true");
  const std::string table = ctl("volume list").output;
  for (const std::string& fact : rig::Words{lun, "images    online  2 MiB  write-through, read-only", second})
    EXPECT_TRUE(contains(table, fact));
}

TEST_F(Splayctl, AChangeSaysWhetherItOutlastsARestart) {
  for (const auto& [line, lasts] :
       std::vector<std::pair<const char*, bool>>{{"volume mode projects Write-Around", false},
                                                 {"volume warm images", false},
                                                 {"volume flush projects", true},
                                                 {"volume refresh images", true},
                                                 {"cache resize 2MiB", false},
                                                 {"cache policy lru", false}}) {
    EXPECT_TRUE(
        contains(ctl(line).output, lasts ? "This outlasts a restart" : "This does not outlast a restart"));
    EXPECT_EQ(gateway.query(line, "/outlasts_restart"), lasts ? "true" : "false") << line;
  }
  EXPECT_TRUE(contains(ctl("stats").output, "of 2 MiB in use"));
  EXPECT_TRUE(contains(ctl("stats").output, "policy lru"));

  gateway.configure(settings("3MiB") + "initiator_name: iqn.2026-12.test:other\n");
  const std::string said = ctl("reload").output;
  for (const char* part :
       {"3 MiB", "This outlasts a restart", "until splaygate is restarted: initiator_name"})
    EXPECT_TRUE(contains(said, part));
}

TEST_F(Splayctl, BashCompletesVerbsOptionsFilesVolumesAndModes) {
  expect_completion_in("bash --norc", "source <(splayctl completion bash)");
}

TEST_F(Splayctl, ZshCompletesVerbsOptionsFilesVolumesAndModes) {
  expect_completion_in("zsh -f",
                       "splayctl completion zsh >~/_splayctl; fpath+=~; autoload compinit; compinit -u -D");
}

TEST_F(Splayctl, FishCompletesVerbsOptionsFilesVolumesAndPolicies) {
  const auto offers = [&](const std::string& line) {
    return rig::run_checked(
        {"env", "HOME=" + scratch.path(""), "fish", "--no-config", "-c",
         fmt::format("{0} completion fish | source; complete -C '{0} {1}'", rig::program("splayctl"), line)});
  };
  EXPECT_EQ(offers("--socket " + gateway.admin_socket() + " stats "), "images\nprojects\n");
  EXPECT_EQ(offers("--socket " + scratch.path("none") + " stats "), "");
  EXPECT_EQ(offers("cache policy "), "ilru\nlru\ns3fifo\n");
  EXPECT_TRUE(offers("chain pa").starts_with("path\tThis node's way"));
  EXPECT_TRUE(offers("top --i").starts_with("--interval\t"));
  EXPECT_TRUE(offers("--socket " + scratch.path("fir")).starts_with(first));
}

}  // namespace
}  // namespace splaygate::test
