#include <fmt/core.h>

#include "tools/splayctl/cells.h"
#include "tools/splayctl/render.h"

namespace splaygate::ctl {
namespace {

// `key` is what would make it last.
std::string permanence(const Json& result, const char* key = nullptr) {
  if (result.at("outlasts_restart") == true) return "This outlasts a restart.\n";
  return fmt::format("This does not outlast a restart{}.\n",
                     key != nullptr ? fmt::format("; to keep it, set '{}' in the file", key) : "");
}

std::string volume_line(const Json& result, const std::string& news, const char* key = nullptr) {
  return fmt::format("volume {}: {}\n{}", cell(result.at("volume")), news, permanence(result, key));
}

std::string moved_line(const Json& result, const char* role, bool named_in_files) {
  const std::string node = cell(result.at(role));
  if (result.at(role) == result.at("previous"))
    return volume_line(result, fmt::format("node {} is its {} already", node, role));
  const std::string before = result.at("previous").is_null() ? "none" : cell(result.at("previous"));
  return volume_line(result, fmt::format("its {} is node {}, was {}", role, node, before)) +
         (named_in_files ? fmt::format("Set '{}: {}' in each node's file, and reload.\n", role, node) : "");
}

}  // namespace

std::string render_reloaded(const Json& result) {
  const Json& applied = result.at("applied");
  std::string text =
      fmt::format("reloaded {}{}\n", cell(result.at("file")), applied.empty() ? ": nothing was changed" : "");
  for (const Json& sentence : applied) text += fmt::format("  {}\n", cell(sentence));
  if (!applied.empty()) text += permanence(result);
  for (const Json& sentence : result.at("warnings")) text += fmt::format("Warning: {}\n", cell(sentence));
  if (!result.at("needs_restart").empty())
    text += fmt::format("Not applied until splaygate is restarted: {}\n", cell(result.at("needs_restart")));
  return text;
}

std::string render_resized(const Json& result) {
  return fmt::format("cache: {}, was {}\n{}", size_cell(result.at("memory_bytes")),
                     size_cell(result.at("previous_bytes")), permanence(result, "cache.memory"));
}

std::string render_policy(const Json& result) {
  return fmt::format("cache: policy {}, was {}\n{}", cell(result.at("policy")), cell(result.at("previous")),
                     permanence(result, "cache.policy"));
}

std::string render_accepted(const Json& result) {
  return volume_line(result, result.value("same_disk", false)
                                 ? "the disk is accepted as the same, and gets the dirty data"
                                 : "the other disk is accepted");
}

std::string render_flushed(const Json& result) {
  return volume_line(result, fmt::format("destaged {}; all that was written before is durable at the origin",
                                         size_cell(result.at("destaged_bytes"))));
}

std::string render_mode(const Json& result) { return volume_line(result, cell(result.at("mode")), "mode"); }

std::string render_moved_home(const Json& result) {
  return moved_line(result, "home", result.at("elected") == false);
}

std::string render_moved_owner(const Json& result) {
  const Json loss = newer(result, "loss");
  return moved_line(result, "owner", true) +
         (loss.is_null() ? "" : fmt::format("Warning: {}.\n", cell(loss)));
}

std::string render_taken_over(const Json& result) {
  std::string text = volume_line(result, fmt::format("this node is its owner, with {} of dirty data",
                                                     size_cell(result.at("dirty_bytes"))));
  if (result.at("forced") == false) return text;
  return text +
         fmt::format("Keep node {} stopped until the home has agreed, which 'splayctl status' shows.\n",
                     cell(result.at("partner")));
}

std::string render_unmirrored(const Json& result) {
  const std::string mirror = cell(result.at("partner"));
  std::string text =
      volume_line(result, fmt::format("this node goes on without node {}, until that is back", mirror));
  if (result.at("forced") == false) return text;
  return text +
         fmt::format(
             "Do not let node {} take over before it has caught up: it does not know that it is behind.\n",
             mirror);
}

std::string render_checkpoint(const Json& result) {
  return fmt::format("checkpoint of {}: drained in {} s, and still for the {} s that the command took\n",
                     cell(result.at("volumes")), cell(result.at("drain_seconds")),
                     cell(result.at("command_seconds")));
}

std::string render_exported(const Json& result) {
  Table table({"OFFSET", "BYTES", "CONTENTS"});
  for (const Json& range : result.at("ranges"))
    table.add(
        {cell(range.at("offset")), cell(range.at("bytes")), range.at("zeroes") == true ? "zeroes" : "data"});
  return fmt::format(
      "{}volume {}: laid {} in {} ranges over {}\n{}", table.empty() ? "" : table.text(),
      cell(result.at("volume")), size_cell(result.at("bytes")), result.at("ranges").size(),
      cell(result.at("image")),
      result.at("complete") == true ? "" : fmt::format("Warning: {}.\n", cell(result.at("problem"))));
}

std::string render_refreshed(const Json& result) {
  std::string text =
      volume_line(result, "no cached copy is served until it has been checked against the origin");
  if (result.value("dirty_bytes", uint64_t{0}) == 0) return text;
  return text + fmt::format(
                    "Warning: {} of dirty data in the journal are being written over the origin. If you have "
                    "restored that, run 'splayctl volume discard-dirty {} --yes', restore it again, and "
                    "refresh again.\n",
                    size_cell(result.at("dirty_bytes")), cell(result.at("volume")));
}

std::string render_rescanned(const Json& result) {
  return volume_line(result, size_cell(result.at("size_bytes")) +
                                 (result.at("read_only") == true ? ", read-only" : ", writable"));
}

std::string render_summary(const Json& result) { return volume_line(result, cell(result.at("summary"))); }

std::string render_warmed(const Json& result) {
  if (result.contains("job"))
    return volume_line(result, fmt::format("job {} warms it; 'splayctl job list' shows how far it is",
                                           cell(result.at("job"))));
  const std::string missing = result.value("missing_bytes", uint64_t{0}) == 0
                                  ? ""
                                  : fmt::format("; this node has not kept {} of what it loaded",
                                                size_cell(result.at("missing_bytes")));
  const std::string rest =
      result.at("left_out_bytes") == 0
          ? ""
          : fmt::format("; the other {} would not fit in the cache", size_cell(result.at("left_out_bytes")));
  const std::string files =
      result.contains("files") ? fmt::format(" of {} files and folders", cell(result.at("files"))) : "";
  return volume_line(result, "loaded " + size_cell(result.at("warmed_bytes")) + files + rest + missing,
                     "cache.disk");
}

std::string render_drained(const Json& result) {
  return fmt::format(
      "node {}: gave up {} blocks, and sent the {} that the next node lacked; it can be stopped now\n"
      "This does not outlast a restart: the node fills again whenever it runs.\n",
      cell(result.at("node")), cell(result.at("evicted_blocks")), size_cell(result.at("sent_bytes")));
}

}  // namespace splaygate::ctl
