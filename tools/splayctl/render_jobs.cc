#include "tools/splayctl/cells.h"
#include "tools/splayctl/render.h"

namespace splaygate::ctl {

std::string jobs_table(const Json& jobs) {
  Table table({"JOB", "KIND", "VOLUME", "DONE", "OF", "PROGRESS", "TIME LEFT"});
  for (const Json& job : jobs) {
    table.add({cell(job.at("id")), cell(job.at("kind")), cell(job.at("volume")),
               size_cell(job.at("done_bytes")), size_cell(job.at("total_bytes")),
               percent_cell(job.at("percent")),
               job.at("problem").is_null() ? seconds_cell(job.at("seconds_left"))
                                           : "waiting: " + cell(job.at("problem"))});
  }
  return paragraph(table);
}

std::string render_jobs(const Json& list) {
  return list.at("jobs").empty() ? "there are no jobs\n" : jobs_table(list.at("jobs")).substr(1);
}

std::string render_cancelled(const Json& result) {
  const Json& kind = result.at("kind");
  std::string sequel;
  if (kind == "pin") sequel = "The volume stays pinned. It fills again after a reload or a restart.\n";
  if (kind == "revalidate")
    sequel = "The other copies are revalidated when they are read, or after a restart.\n";
  return fmt::format("job {}: cancelled {} of volume {} at {}\n{}", cell(result.at("id")), cell(kind),
                     cell(result.at("volume")), percent_cell(result.at("percent")), sequel);
}

}  // namespace splaygate::ctl
