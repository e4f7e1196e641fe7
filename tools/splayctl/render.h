#pragma once

#include "tools/splayctl/client.h"

// A verb's result as tables for people.
namespace splaygate::ctl {

std::string render_status(const Json& status);
std::string render_fleet(const Json& fleet);
std::string render_volumes(const Json& list);
std::string cache_lines(const Json& cache);

std::string render_stats(const Json& stats);
std::string render_hot(const Json& hot);
std::string render_jobs(const Json& list);
// Of a list that may be null.
std::string jobs_table(const Json& jobs);
std::string render_layout(const Json& layout);

// Of the verbs that change something. Each says whether that outlasts a restart.
std::string render_reloaded(const Json& result);
std::string render_resized(const Json& result);
std::string render_policy(const Json& result);
std::string render_accepted(const Json& result);
std::string render_flushed(const Json& result);
std::string render_mode(const Json& result);
std::string render_moved_home(const Json& result);
std::string render_moved_owner(const Json& result);
std::string render_refreshed(const Json& result);
std::string render_taken_over(const Json& result);
std::string render_unmirrored(const Json& result);
std::string render_checkpoint(const Json& result);
std::string render_exported(const Json& result);
std::string render_summary(const Json& result);
std::string render_rescanned(const Json& result);
std::string render_warmed(const Json& result);
std::string render_cancelled(const Json& result);
std::string render_drained(const Json& result);

inline std::string render_script(const Json& result) { return result.at("script"); }

std::string render_path(const Json& path);
std::string render_chain(const Json& chain);
std::string render_chain_dot(const Json& chain);
std::string render_chain_svg(const Json& chain);

}  // namespace splaygate::ctl
