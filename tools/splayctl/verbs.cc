#include "tools/splayctl/verbs.h"

#include "blockcache/policy/policy.h"
#include "blockcache/volume/write_mode.h"
#include "tools/splayctl/actions.h"
#include "tools/splayctl/checkpoint.h"
#include "tools/splayctl/completion.h"
#include "tools/splayctl/journal_export.h"
#include "tools/splayctl/render.h"
#include "tools/splayctl/secrets.h"
#include "tools/splayctl/top.h"
#include "tools/splayctl/topology_verbs.h"

namespace splaygate::ctl {
namespace {

using Kind = Parameter::Kind;

Parameter the_volume() { return {"VOLUME", Kind::kVolume, "One of those in 'splayctl volume list'", true}; }

Parameter one_of(const char* name, const char* help, std::span<const std::string_view> choices) {
  return {name, Kind::kChoice, help, true, {choices.begin(), choices.end()}};
}

Json lasting(Json result) {
  result["outlasts_restart"] = true;
  return result;
}

std::vector<Verb> node_verbs() {
  return {{"status",
           "The node, its volumes, initiators and peers; exits with 1 if any is unhealthy",
           "--json status",
           {},
           [](const Call& call) { return call.show(call.ask(), render_status, "healthy"); }},
          {"fleet",
           "Every node and volume: health, version, link use, dirty data and the share that is local",
           "fleet",
           {},
           [](const Call& call) { return call.show(call.ask(), render_fleet); }},
          {"stats",
           "Hits by level, latency and traffic since the start",
           "stats projects",
           {{"VOLUME", Kind::kVolume, "Only this volume"}},
           [](const Call& call) { return call.show(call.ask(), render_stats); }},
          {"top",
           "Rates, hits and latency, live; q quits",
           "top --interval 5s",
           {{"--interval", Kind::kInterval, "The time between views (1s)"},
            {"--count", Kind::kCount, "Stop after so many views"}},
           run_top},
          {"reload",
           "Apply the configuration file; on an error nothing changes",
           "reload",
           {},
           [](const Call& call) { return call.show(lasting(call.ask()), render_reloaded, "durable"); }},
          {"completion",
           "Print the script that completes these verbs in a shell; needs no daemon",
           "completion bash > /etc/bash_completion.d/splayctl",
           {one_of("SHELL", "The shell", kShellNames)},
           [](const Call& call) { return call.show(completion_script(call.text("SHELL")), render_script); }}};
}

std::vector<Verb> volume_verbs() {
  return {
      {"volume", "Look at a volume, or act on it", "volume list"},
      {"volume list",
       "The volumes, with their state, mode and LUNs",
       "volume list",
       {},
       [](const Call& call) { return call.show(list_volumes(call.socket()), render_volumes); }},
      {"volume hot",
       "The ranges that are read most",
       "volume hot projects --count 5",
       {the_volume(), {"--count", Kind::kCount, "How many (20)"}},
       [](const Call& call) {
         return call.show(call.ask({{"count", call.count("--count").value_or(20)}}), render_hot);
       }},
      {"volume warm",
       "Read a volume into the cache, as far as that holds it",
       "volume warm projects --offset 1GiB --length 200MiB",
       {the_volume(),
        {"--detach", Kind::kFlag, "Leave it to the daemon as a job, which outlasts outages and restarts"},
        {"--hot", Kind::kFlag, "Only its hottest ranges"},
        {"--offset", Kind::kSize, "Where to start", false, {}, {"--hot"}},
        {"--length", Kind::kSize, "How much, even if this node cannot hold it all", false, {}, {"--hot"}},
        {"--path",
         Kind::kText,
         "Only this folder or file of its file systems, such as /usr/lib or 'partition 2:/home'",
         false,
         {},
         {"--hot", "--offset", "--length"}}},
       [](const Call& call) { return call.show(warm_volume(call), render_warmed); }},
      {"volume layout",
       "The partitions and file systems that a volume's home recognises",
       "volume layout projects",
       {the_volume()},
       [](const Call& call) { return call.show(call.ask(), render_layout); }},
      {"volume refresh",
       "Have every cached copy in the chain revalidated, after the origin was written directly",
       "volume refresh projects",
       {the_volume(),
        {"--offset", Kind::kSize, "Where the change starts"},
        {"--length", Kind::kSize, "How long it is"}},
       [](const Call& call) { return call.show(lasting(call.ask(range_fields(call))), render_refreshed); }},
      {"volume flush",
       "Wait until all that has been written is durable at the origin",
       "volume flush projects",
       {the_volume()},
       [](const Call& call) {
         return call.show(lasting(flush_volume(call.socket(), call.text("VOLUME"))), render_flushed);
       }},
      {"volume mode",
       "Change how writes are handled, until a restart",
       "volume mode projects write-through",
       {the_volume(), one_of("MODE", "The new mode", blockcache::kWriteModeNames)},
       [](const Call& call) {
         return call.show(change_mode(call.socket(), call.text("VOLUME"), call.text("MODE")), render_mode);
       }},
      {"volume move-home",
       "Make another node the one that connects to the origin",
       "volume move-home projects dc2",
       {the_volume(),
        {"NODE", Kind::kNode, "The new home", true},
        {"--force", Kind::kFlag, "Without the old home, which you have stopped"}},
       [](const Call& call) { return call.show(lasting(move_role(call)), render_moved_home); }},
      {"volume move-owner",
       "Make another node the only one that may export it, once the old owner's journal is drained",
       "volume move-owner projects branch2",
       {the_volume(),
        {"NODE", Kind::kNode, "The new owner", true},
        {"--force", Kind::kFlag, "Without the old owner, which you have stopped; its dirty data is lost"}},
       [](const Call& call) { return call.show(lasting(move_role(call)), render_moved_owner); }},
      {"volume rescan",
       "Read the origin's size and write protection now",
       "volume rescan projects",
       {the_volume()},
       [](const Call& call) { return call.show(lasting(call.ask()), render_rescanned); }},
      {"volume accept",
       "Serve the other disk that is now at a volume's origin; detach its initiators first",
       "volume accept projects",
       {the_volume(),
        {"--same-disk", Kind::kFlag,
         "Only its name, serial number or size has changed; dirty data goes to it"}},
       [](const Call& call) {
         return call.show(lasting(call.ask({{"same_disk", call.has("--same-disk")}})), render_accepted);
       }},
      {"volume discard-dirty",
       "Give up the writes that are only in the journal, as before restoring a snapshot",
       "volume discard-dirty projects --yes",
       {the_volume(),
        {"--yes", Kind::kFlag, "They are lost for good, though initiators were told otherwise", true}},
       [](const Call& call) {
         return call.show(lasting(call.ask({{"yes", true}})), render_summary);
       }},
      {"volume salvage",
       "Destage what is intact of a damaged journal",
       "volume salvage projects",
       {the_volume(),
        {"--discard", Kind::kFlag, "Instead, give up all of the volume's dirty data that is left"}},
       [](const Call& call) {
         const char* verb = call.has("--discard") ? "volume discard" : "volume salvage";
         return call.show(lasting(call.ask({{"verb", verb}})), render_summary);
       }}};
}

std::vector<Verb> write_back_verbs() {
  const auto go_on_alone = [](const Call& call) {
    constexpr std::chrono::minutes kPatience{30};
    const Json request{{"verb", call.verb}, {"volume", call.text("VOLUME")}, {"force", call.has("--force")}};
    return call.show(lasting(ask_daemon(call.socket(), request, kPatience)),
                     call.verb == "volume takeover" ? render_taken_over : render_unmirrored);
  };
  return {
      {"volume checkpoint",
       "Run a command, such as a backup, while the origins have all that was written before and are still",
       "volume checkpoint projects mail --timeout 30m -- /usr/local/bin/snapshot projects mail",
       {{"VOLUME", Kind::kVolume, "One or more of those in 'splayctl volume list'", true, {}, {}, true},
        {"--timeout", Kind::kInterval, "The longest that it may take, draining included (10m)"},
        {"COMMAND", Kind::kCommand, "The command to run, with its arguments"}},
       [](const Call& call) { return call.show(take_checkpoint(call), render_checkpoint); }},
      {"volume takeover",
       "On a volume's mirror: become its owner",
       "volume takeover projects",
       {the_volume(), {"--force", Kind::kFlag, "Without the home; you have stopped the owner for good"}},
       go_on_alone},
      {"volume unmirror",
       "On a volume's owner: go on without the mirror, until that is back",
       "volume unmirror projects --force",
       {the_volume(), {"--force", Kind::kFlag, "Without the home; you have stopped the mirror", true}},
       go_on_alone},
      {"journal", "Read a journal that no daemon uses",
       "journal export old.journal --volume projects --to copy.img"},
      {"journal export",
       "Lay a journal's writes over an image of the volume, and list their ranges; needs no daemon",
       "journal export old.journal --volume projects --to copy.img",
       {{"FILE", Kind::kPath, "The journal's file or device", true},
        {"--volume", Kind::kText, "Whose writes", true},
        {"--to", Kind::kPath, "A raw copy of the origin, or a new file", true},
        {"--key-file", Kind::kPath, "Its cache.encryption_key_file, if it is encrypted"}},
       [](const Call& call) {
         return call.show(export_journal(call.text("FILE"), call.text("--volume"), call.text("--to"),
                                         call.text("--key-file")),
                          render_exported, "complete");
       }}};
}

std::vector<Verb> job_verbs() {
  return {{"job", "Look at the long work that runs in the background, or end it", "job list"},
          {"job list",
           "Warming, pinning and revalidating, with their progress and time left",
           "job list",
           {},
           [](const Call& call) { return call.show(call.ask(), render_jobs); }},
          {"job cancel",
           "End a job; what it has loaded stays",
           "job cancel 3",
           {{"ID", Kind::kCount, "One of those in 'splayctl job list'", true}},
           [](const Call& call) {
             return call.show(call.ask({{"id", *call.count("ID")}}), render_cancelled);
           }}};
}

std::vector<Verb> cache_verbs() {
  return {{"cache", "Change the memory cache under load", "cache resize 4GiB"},
          {"cache resize",
           "Change the size of the memory cache, until a restart",
           "cache resize 4GiB",
           {{"SIZE", Kind::kSize, "The new size", true}},
           [](const Call& call) {
             return call.show(call.ask({{"size", call.text("SIZE")}}), render_resized);
           }},
          {"cache policy",
           "Change what is evicted first, until a restart",
           "cache policy s3fifo",
           {one_of("NAME", "The new policy", blockcache::kPolicyNames)},
           [](const Call& call) {
             return call.show(call.ask({{"policy", call.text("NAME")}}), render_policy);
           }}};
}

std::vector<Verb> chain_verbs() {
  return {
      {"chain", "Look at the chain, change it, or prepare a node", "chain show"},
      {"chain show",
       "Nodes and links, with health, round trips and hit ratios",
       "chain show --svg > chain.svg",
       {{"--dot", Kind::kFlag, "For Graphviz"}, {"--svg", Kind::kFlag, "As a picture", false, {}, {"--dot"}}},
       [](const Call& call) {
         if (call.has("--dot")) return call.show(call.ask(), render_chain_dot);
         return call.show(call.ask(), call.has("--svg") ? render_chain_svg : render_chain);
       }},
      {"chain path",
       "This node's way to a volume's home; exits with 1 if there is none",
       "chain path projects",
       {the_volume()},
       [](const Call& call) { return call.show(call.ask(), render_path, "reachable"); }},
      {"chain drain",
       "Hand this node's blocks to the next, before it is stopped",
       "chain drain",
       {},
       [](const Call& call) { return call.show(drain_node(call.socket()), render_drained); }}};
}

}  // namespace

const std::vector<Verb>& all_verbs() {
  static const std::vector<Verb> kVerbs = [] {
    std::vector<Verb> verbs;
    for (const std::vector<Verb>& part : {node_verbs(), volume_verbs(), write_back_verbs(), job_verbs(),
                                          cache_verbs(), chain_verbs(), secret_verbs(), topology_verbs()})
      verbs.insert(verbs.end(), part.begin(), part.end());
    return verbs;
  }();
  return kVerbs;
}

const Verb* find_verb(const std::string& name) {
  for (const Verb& verb : all_verbs()) {
    if (verb.name == name) return &verb;
  }
  return nullptr;
}

const std::vector<Parameter>& common_options() {
  static const std::vector<Parameter> kOptions{{"--socket", Kind::kPath, "The daemon's admin socket"},
                                               {"--json", Kind::kFlag, "Print JSON, for scripts"}};
  return kOptions;
}

}  // namespace splaygate::ctl
