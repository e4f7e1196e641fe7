// Files as people save and type them: each means what a clean one does, or is refused with its line and
// cause.

#include <fmt/core.h>
#include <sys/stat.h>

#include <boost/algorithm/string/replace.hpp>
#include <boost/locale/encoding_utf.hpp>
#include <filesystem>
#include <fstream>
#include <thread>

#include "gateway/config/text_file.h"
#include "tests/gateway/config_fixture.h"
#include "tests/support/random.h"

namespace splaygate::config {
namespace {

using namespace std::string_literals;
using boost::algorithm::replace_all_copy;

const std::string kCleanFile = R"(# Büro, 西安
node: branch
listen: "[::1]:3260"
metrics: "[::1]:9260"
state_dir: données/𝄞
cache:
  memory: 1536KiB
  policy: s3fifo
volumes:
  - name: a
    origin: "iscsi://[fd00::9]:3260/iqn.2026-12.com.example:dc/1"
    origin_chap: {user: me, secret_file: dc.secret}
    origin_timeout: 90s
    mode: write-around
    prefetch: off
    read_only: true
    home: branch
  - {name: b, origin: "iscsi://[fd00::9]:3260/iqn.x/2", mode: write-around, prefetch: off, home: branch}
targets:
  - iqn: iqn.2026-12.com.example:t
    luns: {0: a, 1: b}
    allow: ["::1", "fd00::/8", "iqn.2026-12.test:ws"]
    chap:
      user: ws
      secret: hunter2
chain:
  nodes:
    - {name: branch, address: "[::1]:3270"}
    - {name: dc, address: "127.0.0.1:3270"}
  links:
    - {between: [branch, dc], cost: 0.5}
)";

template <class Unit>
std::string encoded(const std::string& text, bool big_endian) {
  std::string bytes;
  for (const Unit unit : boost::locale::conv::utf_to_utf<Unit>(text)) {
    for (size_t i = 0; i < sizeof(Unit); ++i)
      bytes += static_cast<char>(unit >> (8 * (big_endian ? sizeof(Unit) - 1 - i : i)));
  }
  return bytes;
}

std::vector<std::string> ways_to_save(const std::string& text) {
  std::vector<std::string> files;
  for (const char* line_end : {"\n", "\r\n", "\r"}) {
    for (const char* mark : {"", "\ufeff"}) {
      const std::string saved = mark + replace_all_copy(text, "\n", line_end);
      files.insert(files.end(), {saved, encoded<char16_t>(saved, false), encoded<char16_t>(saved, true),
                                 encoded<char32_t>(saved, false), encoded<char32_t>(saved, true)});
    }
  }
  return files;
}

class ConfigForms : public Config {
 protected:
  struct Edit {
    std::string clean;
    std::string typed;
    std::string message{};
  };

  void SetUp() override {
    scratch.text_file("dc.secret", "sésame ouvre-toi");
    clean = meaning_of(kCleanFile);
    ASSERT_TRUE(contains(clean, "|sésame ouvre-toi||hunter2|"));
  }

  static std::string edited(const Edit& edit) {
    EXPECT_TRUE(contains(kCleanFile, edit.clean));
    return boost::algorithm::replace_first_copy(kCleanFile, edit.clean, edit.typed);
  }

  void expect_the_same(const std::vector<Edit>& edits) const {
    for (const Edit& edit : edits) EXPECT_EQ(meaning_of(edited(edit)), clean) << edit.typed;
  }

  void expect_refused(const std::vector<Edit>& edits) const {
    for (const Edit& edit : edits) {
      const std::string error = error_of(edited(edit));
      EXPECT_TRUE(contains(error, "a.yaml:" + edit.message)) << edit.typed.substr(0, 100);
      EXPECT_FALSE(contains(error, "hunter"));
    }
  }

  void expect_doubted(const std::vector<Edit>& edits) const {
    for (const Edit& edit : edits) {
      const std::vector<std::string> warnings = load(edited(edit)).warnings;
      ASSERT_EQ(warnings.size(), 1U) << edit.typed;
      EXPECT_TRUE(contains(warnings[0], "a.yaml:" + edit.message));
      EXPECT_FALSE(contains(warnings[0], "hunter"));
    }
  }

  std::string clean;
};

TEST_F(ConfigForms, WhatMayBeASlipOrMayBeMeantIsTakenAsWrittenWithAWarning) {
  EXPECT_TRUE(load(kCleanFile).warnings.empty());
  expect_doubted(
      {{"\"[::1]:9260\"", "::1:9260", "4: metrics: the last number is taken for a part of the address"},
       {"[fd00::9]:3260", "fd00::9:3260", "11: volumes[0].origin: the last number is taken"},
       {"[fd00::9]:3260", "10.1.5", "11: volumes[0].origin: an IPv4 address is four"},
       {"[fd00::9]:3260", "127.0.0.010", "11: volumes[0].origin: an IPv4 address is four"},
       {"hunter2", "hunter2\u200b", "25: the line has an invisible character"},
       {"hunter2", "hunter\xe9", "25: the line is not in UTF-8"},
       {"hunter2", "hunter2\n        mutual_user me", "26: the line continues the value before it"}});
  EXPECT_TRUE(contains(meaning_of(edited({"hunter2", "'hunter\xe9'"})), "|hunter\xe9|"));
  expect_the_same({{"hunter2", "! 'hunter2'"}, {"hunter2", "!unsafe \"hunter2\""}});
}

TEST_F(ConfigForms, AFolderThatExistsUnderItsLiteralNameIsStillUsed) {
  for (const char* name : {"~/state", "state\n"}) std::filesystem::create_directories(scratch.path(name));
  EXPECT_EQ(load("state_dir: ~/state").state_dir, scratch.path("~/state"));
  EXPECT_EQ(load("state_dir: |\n  state\n").state_dir, scratch.path("state\n"));
}

TEST_F(ConfigForms, EveryEncodingAndLineEndMeansTheSame) {
  for (const std::string& file : ways_to_save(kCleanFile)) EXPECT_EQ(meaning_of(file), clean);
  EXPECT_EQ(meaning_of(replace_all_copy(kCleanFile, "\n", " \t\n\n")), clean);
  expect_the_same(
      {{"西安\n", "西安\r"}, {"Büro", "B\xfcro"}, {"targets:", "\ufefftargets:"}, {"0.5}\n", "0.5}"}});
}

TEST_F(ConfigForms, ASecretFileMeansTheSameHoweverItIsSaved) {
  for (const char* secret : {"sésame ouvre-toi", "sésame ouvre-toi\n", "sésame ouvre-toi\n\n"}) {
    for (const std::string& file : ways_to_save(secret)) {
      scratch.text_file("dc.secret", file);
      EXPECT_EQ(meaning_of(kCleanFile), clean);
    }
  }
  for (const std::string& file :
       {""s, "\n"s, "hunter\nhunter\n"s, "hunter \r\n"s, "hunter\0"s, "\xff\xfehunter2"s}) {
    scratch.text_file("dc.secret", file);
    expect_refused({{"", "", "12: volumes[0].origin_chap.secret_file: "}});
  }
}

TEST_F(ConfigForms, SpacesAroundAChainsKeyAreNoPartOfIt) {
  scratch.text_file("key", " 0123456789abcdef \r\n");
  EXPECT_EQ(load(kCleanFile + "  key_file: key\n").chain.value().credentials.keys.at(0).secret,
            "0123456789abcdef");
}

TEST_F(ConfigForms, WordsAndQuantitiesTakeTheirUsualSpellings) {
  expect_the_same({{"true", "Yes"},
                   {"true", "on"},
                   {"true", "TRUE"},
                   {"true", "'yes'"},
                   {"true", "!!bool true"},
                   {"prefetch: off", "prefetch: OFF"},
                   {"prefetch: off", "prefetch: false"},
                   {"write-around", "Write-Around"},
                   {"write-around", "WRITE_AROUND"},
                   {"s3fifo", "S3-FIFO"},
                   {"iqn.2026-12.com.example:t", "IQN.2026-12.COM.Example:T"},
                   {"iqn.2026-12.test:ws", "iqn.2026-12.Test:WS"},
                   {"iscsi:", "ISCSI:"},
                   {"1536KiB", "1.5 mb"},
                   {"1536KiB", "1.5M"},
                   {"1536KiB", "1536 Ki"},
                   {"90s", "1.5 min"},
                   {"cost: 0.5", "cost: 5e-1"},
                   {"1: b", "'01': b"}});
  EXPECT_EQ(load("cache: {memory: 0.125 gb}").memory_bytes, 128 * kMiB);
  EXPECT_TRUE(contains(meaning_of(edited({"example:dc", "example:NAS.Target-1"})), "example:NAS.Target-1/1"));
}

TEST_F(ConfigForms, AnAddressNeedsNeitherItsUsualPortNorQuotes) {
  for (const auto& [key, port] :
       {std::pair{"listen: ", ":3260"}, {"metrics: ", ":9260"}, {"address: ", ":3270"}}) {
    for (const std::string& typed : {"[::1]"s + port, "[::1]"s, "::1"s, "'[::1]'"s, R"("::1")"s})
      expect_the_same({{key + "\"[::1]"s + port + '"', key + typed}});
  }
  expect_the_same({{"\"[::1]:3260\"", "[[::1]:3260]"},
                   {"\"[::1]:3260\"", "\n  - [0:0::1]:3260  # here"},
                   {"\"127.0.0.1:3270\"", "127.0.0.1"},
                   {"[fd00::9]:3260", "[FD00::9]"},
                   {"[fd00::9]:3260", "fd00::9"},
                   {"\"iscsi://[fd00::9]:3260/iqn.x/2\"", "iscsi://[fd00::9]/iqn.x/2"},
                   {R"("::1", "fd00::/8")", "::1, FD00::/8"},
                   {R"("::1", "fd00::/8")", "[::1], [fd00::]/8"}});
  for (const char* any : {"::", "[::]", "[::]:3260", "[::, ]"})
    EXPECT_EQ(load("listen: "s + any).listen.at(0).text(), "[::]:3260");
  EXPECT_EQ(load("metrics: 0.0.0.0").metrics.value().text(), "0.0.0.0:9260");
  EXPECT_EQ(load("metrics: on").metrics.value().text(), "127.0.0.1:9260");
  EXPECT_FALSE(load("metrics: Off").metrics);
}

TEST_F(ConfigForms, WhatIsNoAddressIsRefused) {
  expect_refused(
      {{"\"[::1]:9260\"", "9260", "4: metrics: '9260' has no address; write 127.0.0.1:9260"},
       {"\"[::1]:9260\"", ":9260", "4: metrics: ':9260' has no address"},
       {"\"[::1]:3260\"", "*:3260", "3: '*' is not an address"},
       {"[fd00::9]:3260", "fd00::9:13260", "11: volumes[0].origin: the host is not an IPv6 address"},
       {"127.0.0.1:3270", "3271", "29: chain.nodes[1].address: '3271' has no address"},
       {"\"fd00::/8\"", "\n      10.1.*", "23: targets[0].allow[1]: '10.1.*' is not a network"}});
}

TEST_F(ConfigForms, AnchorsMergeKeysAndOtherLayoutsMeanTheSame) {
  const std::string shared =
      "x-slow: &slow {mode: write-around, home: dc}\n"
      "x-here: &here {<<: *slow, home: &me branch, prefetch: off}\n"
      "x-loses: &loses {mode: pass-through}\n";
  EXPECT_EQ(
      meaning_of(shared + edited({"mode: write-around, prefetch: off, home: branch", "<<: [*here, *loses]"})),
      clean);
  EXPECT_EQ(meaning_of(shared + edited({"    home: branch\n", "    home: *me\n    <<: *loses\n"})), clean);
  expect_the_same({{"# Büro", "%YAML 1.2\n--- # Büro"},
                   {"0.5}\n", "0.5}\n...\n---\n# nothing\n"},
                   {"node: branch", "node:\tbranch\t# a\ttab, a “quote”, a\u00a0space, it's [open"},
                   {"cache:\n", "cache:\n\t\n\t# a comment\n"},
                   {"secret: hunter2", "secret: |  # as Ansible writes it\n        hunter2\n"},
                   {"user: ws", "user: >-\n        ws"},
                   {"user: ws", "\"user\":\n        ws"},
                   {"{0: a, 1: b}", "{\"0\":\"a\",\n      \"1\":\"b\",}"}});
  EXPECT_EQ(load("state_dir: '/a\n  b: c'\n").state_dir, "/a b: c");
  const std::string folder = std::string(80, 'a');
  EXPECT_EQ(load("state_dir: /" + folder + "\n  b\n").state_dir, "/" + folder + " b");
}

TEST_F(ConfigForms, ANameOrSecretStaysTheTextThatWasTyped) {
  const auto secret_of = [&](const std::string& typed) {
    return load("discovery_chap: {user: u, secret: " + typed + "}").discovery_chap.at(0).secret;
  };
  for (const std::string text : {"007", "1e3", "0x10", "1.10", "1_000", "no", "True", "2026-12-21", ".inf"}) {
    EXPECT_EQ(secret_of(text), text);
    EXPECT_EQ(load("node: " + text).node, text);
  }
  for (const std::string text : {"a#b", "it's", "a?b", "a:b", "a\\tb", "a\tb", "a\"b"})
    EXPECT_EQ(secret_of(text), text);
  for (const std::string text : {"null", "~", "a\tb", " a #b ", "!a", "“a”", "[::1], {"})
    EXPECT_EQ(secret_of("'" + text + "'"), text);
  EXPECT_EQ(secret_of("'it''s'") + secret_of(R"("\"\\")"), "it's\"\\");
}

TEST_F(ConfigForms, WhatYamlWouldMakeIntoAnotherSecretIsRefusedWithoutQuotingIt) {
  const std::string no_value = "25: targets[0].chap.secret: it has no value; null, ~ and";
  expect_refused(
      {{"hunter2", "null", no_value},
       {"hunter2", "~", no_value},
       {"hunter2", "#hunter2", no_value},
       {"hunter2", "&hunter2", no_value},
       {"hunter2", "!hunter two", "25: YAML tags are not supported"},
       {"hunter2", "*hunter2", "25: not valid YAML: an alias has no anchor"},
       {"hunter2", "@hunter2", "25: a stray comma or bracket, or a value that starts with punctuation"},
       {"hunter2", "|hunter 2", "25: a value that starts with '|' or '>' needs quotes"},
       {"hunter2", R"("a\hunter2")", "25: not valid YAML: unknown escape character; put"},
       {"hunter2", "\"hunter2", "25: a quote opens on this line and is not closed"},
       {"user: ws", "user: 'ws", "24: a quote opens on this line and is not closed"},
       {"hunter2", "“hunter2”", "25: the line has a curly quote"},
       {"hunter2", "|\n        hunter\n        2", "25: targets[0].chap.secret: it holds a line break"}});
}

TEST_F(ConfigForms, ASlipIsRefusedWithItsLineAndCause) {
  expect_refused(
      {{"  policy", "\tpolicy", "8: the line is indented with a tab"},
       {"  policy", "  \tpolicy", "8: the line is indented with a tab"},
       {"  policy", " policy", "8: not valid YAML: end of map not found; check the indentation"},
       {"  policy", "\u00a0\u00a0policy", "8: the line has a no-break space"},
       {"1536KiB", "1.5\u00a0MB", "7: the line has a no-break space"},
       {"  - name", "  – name", "10: a list's items start with a plain '-'"},
       {"policy: s3fifo", "memory: 1M", "8: cache.memory: the key is given twice, first on line 7"},
       {"chain:", "cache: {}\nchain:", "26: cache: the key is given twice, first on line 6"},
       {"1: b", "0: b", "21: targets[0].luns.0: the LUN is given twice"},
       {"1: b", "0x1: b", "21: targets[0].luns: '0x1' is not a whole number"},
       {"policy:", "polcy:", "8: cache.polcy: unknown key; did you mean 'policy'?"},
       {"policy: ", "policy:", "8: the line is neither 'key: value' nor '- item'"},
       {"secret: h", "secert: h",
        "25: targets[0].chap: unknown key, or a secret with punctuation that needs quotes; did you mean "
        "'secret'?"},
       {"1536KiB", "1536", "7: cache.memory: '1536' needs a unit"},
       {"90s", "90", "13: volumes[0].origin_timeout: '90' needs a unit"},
       {"1536KiB", "1,5 GB", "7: cache.memory: '1,5 GB' has a comma"},
       {"0.5}", "1,5}", "31: chain.links[0].cost: the number has a comma"},
       {"1536KiB", "1TiB",
        "7: cache.memory: a cache of 1 TiB needs up to 1.1 TiB of memory, and this machine has"},
       {"données", "~", "5: state_dir: '~' and variables are not expanded"},
       {"targets:", "---\ntargets:", "20: a second YAML document"},
       {"node: b", ",node: b", "2: a stray comma"},
       {"node: b", "```yaml\nnode: b", "2: the line is a Markdown fence"},
       {"targets:", "  -\n\ntargets:", "9: volumes[2]: the key 'name' is missing"},
       {"cache:", "\0cache:"s, "6: the line has a control character"},
       {"name: b,", "name: b, <<: a,", "18: '<<' takes an alias of keys with values"},
       {"name: b,", "name: b, <<: {}, <<: {},", "18: '<<' is given twice"},
       {"name: b,", "<<: {name: b, name: c},", "18: volumes[1].name: the key is given twice"}});
}

TEST_F(ConfigForms, WhatWouldTakeMuchTimeOrMemoryIsRefusedAtOnce) {
  std::string lists = "x-0: &a0 [a]\n";
  std::string merges = "x-0: &a0 {a: b}\n";
  std::string stairs;
  for (size_t i = 1; i < 64; ++i) {
    lists += fmt::format("x-{0}: &a{0} [*a{1}, *a{1}]\n", i, i - 1);
    merges += fmt::format("x-{0}: &a{0} {{<<: [*a{1}, *a{1}]}}\n", i, i - 1);
    stairs += std::string(i, ' ') + "a:\n";
  }
  for (const std::string& text : {lists, merges})
    EXPECT_TRUE(contains(error_of(text), "with its aliases written out, the file would be over 16 MiB"));
  EXPECT_TRUE(contains(error_of("cache: &c {disk: *c}"), "a.yaml:1: an alias stands inside its own anchor"));
  EXPECT_TRUE(contains(error_of("&c {<<: *c}"), "a.yaml:1: an alias stands inside its own anchor"));
  EXPECT_TRUE(contains(error_of(std::string(kMiB, '[')), "a.yaml:1: brackets nest more than 32 deep"));
  EXPECT_TRUE(contains(error_of(stairs), "a.yaml:33: lists and keys nest more than 32 deep"));
  EXPECT_EQ(meaning_of(kCleanFile + std::string(kMiB - kCleanFile.size(), '#')), clean);
  EXPECT_TRUE(contains(error_of(kCleanFile + std::string(kMiB, '#')), "larger than 1 MiB"));
}

TEST_F(ConfigForms, OnlyAFileOrAPipeThatEndsIsRead) {
  for (const char* empty : {"", "\ufeff", "\xff\xfe", "---\n", "# nothing\n"})
    EXPECT_TRUE(contains(error_of(empty), "a.yaml: the file holds no settings"));
  EXPECT_TRUE(
      contains(read_text_file(scratch.path("."), kKiB, std::chrono::seconds(1)).reason(), "Is a directory"));
  EXPECT_TRUE(
      contains(read_text_file("/dev/zero", kKiB, std::chrono::seconds(1)).reason(), "larger than 1 KiB"));
  const std::string fifo = scratch.path("fifo");
  ASSERT_EQ(mkfifo(fifo.c_str(), 0600), 0);
  EXPECT_TRUE(contains(read_text_file(fifo, kKiB, std::chrono::milliseconds(1)).reason(), "it is a pipe"));
  const std::jthread writer([&] { std::ofstream(fifo) << "node: piped\n"; });
  EXPECT_EQ(load_file(fifo).node, "piped");
}

TEST_F(ConfigForms, ADamagedFileLoadsOrGivesAnErrorThatNamesIt) {
  const std::string_view marks = "\n\t \"'#:,-[]{}&*!|>?%\\<~";
  test::Random random(1);
  for (int round = 0; round < 400; ++round) {
    std::string text = kCleanFile.substr(0, random.percent(80) ? kCleanFile.size() : random.between(1, 400));
    for (uint64_t edits = random.between(1, 3); edits > 0; --edits)
      text.replace(random.below(text.size()), random.below(2), 1, marks[random.below(marks.size())]);
    const std::string error = error_of(text);
    ASSERT_TRUE(error == "no error" || error.starts_with(scratch.path("a.yaml:"))) << error << '\n' << text;
  }
}

TEST_F(ConfigForms, TheDescriptionLoadsToTheSameSettingsAndHoldsNoSecret) {
  const std::string description = describe(load(kCleanFile));
  EXPECT_EQ(describe(load(description)), description);
  EXPECT_FALSE(contains(description, "hunter2") || contains(description, "ouvre-toi"));
  const std::string of_flags = describe(load_flags({"iscsi://me%hunter2@dc/iqn.x/1", "", "1.3M", "", {}}));
  EXPECT_EQ(describe(load(of_flags)), of_flags);
  EXPECT_FALSE(contains(of_flags, "hunter2"));
}

}  // namespace
}  // namespace splaygate::config
