// Keeps docs/reference/configuration.md and conf/ in step with the parser. What the parser knows is taken
// from the lists in its messages.

#include <yaml-cpp/yaml.h>

#include <boost/algorithm/string/replace.hpp>
#include <filesystem>
#include <regex>
#include <set>

#include "base/text.h"
#include "gateway/config/defaults.h"
#include "tests/gateway/config_fixture.h"

namespace splaygate::config {
namespace {

using Words = std::set<std::string>;

// Each key has another value than its default.
const std::string kEveryKey = R"(
node: a
initiator_name: iqn.i
listen: 127.0.0.2
advertise: gateway.example.com
admin_socket: a.sock
state_dir: state
metrics: 127.0.0.2
busy_poll: false
discovery_chap: {user: u, secret: s, mutual_user: m, mutual_secret_file: key}
cache: {memory: 1M, policy: lru, disk: {path: d, size: 1G}, journal: {path: j, size: 1G},
        encryption_key_file: key}
volumes:
  - {name: v, origin: "iscsi://h/iqn.t/1", origin_timeout: 5s, origin_limit: 1Mbit, content_group: g,
     origin_chap: {user: u, secret: s, mutual_user: m, mutual_secret: t},
     mode: write-around, destage: merged, read_only: true, prefetch: dls, prefetch_priority: 1,
     prefetch_budget: 1.5, pinned: true,
     home: a, owner: a, nodes: [a, b]}
  - {name: w, origin: w.img, sector_size: 4096, home: a, read_only: true, consistency: poll, ttl: 20m,
     poll: {alpha: 0.1, floor: 5s},
     usefulness: {refresh: false, minimum: 2, age_weight: -0.5, age_exponent: 2, local_cost: 0.25}}
  - {name: x, home: c, owner: a, mirror: b}
targets:
  - iqn: iqn.t
    luns: {0: {volume: v, read_only: true}}
    allow: [10.0.0.0/8]
    chap: {user: u, secret: s, mutual_user: m, mutual_secret: t}
chain:
  key_file: key
  tls: {ca_file: ca.pem, cert_file: a.pem, key_file: a.key}
  lease: 1s
  lookup: broadcast
  placement: optimal
  listen: 127.0.0.3
  via: [{name: b, address: 127.0.0.5}]
  etcd: ["https://127.0.0.4"]
  etcd_prefix: p
  etcd_tls: {ca_file: pem, cert_file: pem, key_file: pem}
  etcd_auth: {user: u, secret: s}
  nodes: [{name: a, address: 127.0.0.1, site: s}, {name: b, address: 127.0.0.2}, {name: c, address: 127.0.0.6}]
  links: [{between: [a, b], cost: 1, limit: {up: 1Mbit, down: 2Mbit}, compression: off,
           background_limit: [{days: mon-fri, hours: 08:00-18:00, rate: 1Mbit}]}, {between: [b, c], cost: 1}]
)";
const std::string kStranger = "zzzzzzzzzzzzzzzzzzzz";

Words in_backticks(std::string_view text) {
  Words words;
  const std::vector<std::string_view> parts = split(text, '`');
  for (size_t i = 1; i < parts.size(); i += 2) words.emplace(parts[i]);
  return words;
}

Words expected_by(const std::string& error) {
  constexpr std::string_view kLead = "expected one of: ";
  Words words;
  if (const size_t at = error.find(kLead); at != std::string::npos) {
    for (const std::string_view word : split(std::string_view(error).substr(at + kLead.size()), ','))
      words.emplace(trimmed(word));
  }
  return words;
}

class ConfigReference : public Config {
 protected:
  struct Row {
    std::string preset;
    std::string text;
  };

  // Where a key stands in `file`.
  struct Place {
    YAML::Node mapping;
    std::string key;
  };

  void SetUp() override {
    scratch.text_file("key", "sixteen bytes or more");
    scratch.text_file("pem", "-----BEGIN CERTIFICATE-----\n-----BEGIN PRIVATE KEY-----\n");
    enroll("a");
    ASSERT_EQ(error_of(kEveryKey), "no error");
    read_rows();
    find_places(file, "");
  }

  void enroll(const std::string& node) const {
    const peer::KeyPair made = *peer::make_certificate(node, authority, std::chrono::days(100));
    scratch.text_file("ca.pem", authority.certificate);
    scratch.text_file(node + ".pem", made.certificate);
    scratch.text_file(node + ".key", made.key);
  }

  // The tables under a heading in backticks have the keys inside that one.
  void read_rows() {
    const std::string page = rig::read_text(SPLAYGATE_SOURCE_DIR "/docs/reference/configuration.md");
    std::string section;
    bool in_table = false;
    for (const std::string_view line : split(page, '\n')) {
      if (line.starts_with("##"))
        section = in_backticks(line).empty() ? "" : *in_backticks(line).begin() + '.';
      in_table = line.starts_with(in_table ? "|" : "| key | default |");
      if (!in_table) continue;
      const std::vector<std::string_view> cells = split(line, '|');
      for (const std::string& key : in_backticks(cells.at(1)))
        rows[section + key] = {std::string(trimmed(cells.at(2))), std::string(cells.at(3))};
    }
  }

  void find_places(const YAML::Node& node, const std::string& path) {
    for (const auto& child : node) {
      if (node.IsSequence()) {
        find_places(child, path);
        continue;
      }
      const std::string name = path + (child.first.Scalar() == "0" ? "N" : child.first.Scalar());
      places.emplace(name, Place{node, child.first.Scalar()});
      find_places(child.second, name + '.');
    }
  }

  // The file with one value replaced or added, or without that key if `value` is empty.
  std::string file_with(Place place, const std::string& value) const {
    const bool was_there = std::as_const(place.mapping)[place.key].IsDefined();
    const YAML::Node before = was_there ? place.mapping[place.key] : YAML::Node();
    place.mapping.remove(place.key);
    if (!value.empty()) place.mapping.force_insert(place.key, value);
    std::string text = YAML::Dump(file);
    place.mapping.remove(place.key);
    if (was_there) place.mapping.force_insert(place.key, before);
    return text;
  }

  // The page describes these keys once.
  static std::string as_documented(const std::string& key) {
    return boost::algorithm::replace_first_copy(key, "discovery_chap.", "targets.chap.");
  }

  peer::KeyPair authority = *peer::make_authority(std::chrono::days(100));
  YAML::Node file = YAML::Load(kEveryKey);
  std::map<std::string, Row> rows;
  std::map<std::string, Place> places;
};

TEST_F(ConfigReference, ItHasTheKeysThatTheParserKnowsAndNoOthers) {
  Words known;
  for (const auto& [path, place] : places) {
    const std::string section = path.substr(0, path.rfind('.') + 1);
    for (const std::string& key : expected_by(error_of(file_with({place.mapping, kStranger}, "x")))) {
      known.insert(as_documented(section + key));
      EXPECT_TRUE(places.contains(section + key) || key.ends_with("secret") || key.ends_with("secret_file"))
          << section + key << " is missing from this test's file";
    }
  }
  Words documented;
  for (const auto& [key, row] : rows) {
    for (size_t end = 0; end != std::string::npos;)
      documented.insert(key.substr(0, end = key.find('.', end + 1)));
  }
  documented.erase("targets.luns.N");
  EXPECT_EQ(documented, known);
}

TEST_F(ConfigReference, ItListsExactlyTheChoicesThatTheParserTakes) {
  size_t keys_with_choices = 0;
  for (const auto& [key, row] : rows) {
    if (!places.contains(key)) continue;
    const std::string error = error_of(file_with(places.at(key), kStranger));
    const Words taken = contains(error, "unknown value") ? expected_by(error) : Words();
    const bool lists = row.text.starts_with(" one of ");
    EXPECT_EQ(lists ? in_backticks(split(row.text, ';')[0]) : Words(), taken) << key;
    keys_with_choices += lists ? 1 : 0;
  }
  EXPECT_GE(keys_with_choices, 8U);
}

TEST_F(ConfigReference, ItsDefaultsAreTheRealOnes) {
  const std::map<std::string, std::string> of_root{{"admin_socket", default_admin_socket()},
                                                   {"state_dir", default_state_dir()}};
  const Words in_words{"node", "volumes.sector_size", "chain.listen"};
  for (const auto& [key, row] : rows) {
    if (!places.contains(key) || in_words.contains(key)) continue;
    const std::string without = meaning_of(file_with(places.at(key), ""));
    if (of_root.contains(key)) {
      EXPECT_TRUE(geteuid() != 0 || row.preset == '`' + of_root.at(key) + '`') << key;
    } else if (row.preset.starts_with('`')) {
      const std::string preset =
          boost::algorithm::replace_first_copy(*in_backticks(row.preset).begin(), "NODE", "a");
      EXPECT_FALSE(without.starts_with("error: ")) << without;
      EXPECT_EQ(meaning_of(file_with(places.at(key), preset)), without) << key;
      EXPECT_NE(meaning_of(kEveryKey), without) << key;
    } else if (row.preset == "required") {
      EXPECT_TRUE(without.starts_with("error: ")) << key;
    } else {
      EXPECT_EQ(row.preset, "") << key;
      EXPECT_FALSE(contains(without, "the key '" + places.at(key).key + "' is missing")) << key;
    }
  }
}

TEST_F(ConfigReference, EveryKeyComesThroughTheDescription) {
  scratch.text_file("HIDDEN", "sixteen bytes or more");
  const std::string description = describe(load(kEveryKey));
  EXPECT_EQ(describe(load(description)), description);
  for (const auto& [path, place] : places) {
    if (path.ends_with("secret") || path.ends_with("secret_file")) continue;
    EXPECT_NE(meaning_of(file_with(place, "")), meaning_of(kEveryKey)) << path;
  }
}

// A comment that starts with a key in lower case is a part of the example. A comment with bars lists choices.
TEST_F(ConfigReference, EveryExampleLoadsAlsoWithItsCommentedKeysAndEachChoice) {
  const std::regex commented(R"(^( *)# ( *(- )?[a-z_]+:( .*)?)$)");
  const std::regex secret_file(R"(((secret|key)_file: )([^ ,}]*/)?([^ ,}]+))");
  const std::regex choices(R"(([a-z_]+): \S+ +# ([-a-z0-9]+( \| [-a-z0-9]+)+)$)");
  int commented_keys = 0;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(SPLAYGATE_SOURCE_DIR "/conf")) {
    // The tests of the guide run those for the offices.
    const std::string folder = entry.path().parent_path().filename();
    if (entry.path().extension() != ".yaml" || folder == "monitoring" || folder == "office") continue;
    SCOPED_TRACE(entry.path());
    EXPECT_NO_THROW(load_file(entry.path()));
    const std::string example = rig::read_text(entry.path());
    std::string whole;
    for (const std::string_view part : split(example, '\n')) {
      std::string line = std::regex_replace(std::string(part), commented, "$1$2");
      commented_keys += line != part ? 1 : 0;
      line = std::regex_replace(line, secret_file, "$1$4");
      std::smatch match;
      if (std::regex_search(line, match, secret_file))
        scratch.text_file(match[4], "sixteen bytes of " + match.str(4));
      if (std::regex_search(line, match, choices)) {
        const auto place = std::find_if(places.begin(), places.end(),
                                        [&](const auto& p) { return p.second.key == match.str(1); });
        ASSERT_NE(place, places.end()) << line;
        EXPECT_EQ(in_backticks('`' + boost::algorithm::replace_all_copy(match.str(2), " | ", "` `") + '`'),
                  expected_by(error_of(file_with(place->second, kStranger))));
      }
      whole += line + '\n';
    }
    EXPECT_EQ(error_of(whole), "no error");
  }
  EXPECT_GT(commented_keys, 15);
}

}  // namespace
}  // namespace splaygate::config
