#include "tools/splaysim/trace_verb.h"

#include "tests/splaysim/trace_file.h"
#include "tools/splaysim/line_reader.h"

namespace splaygate::sim {
namespace {

// A miss, a hit on it, a hit on what was written, and the same place on another volume.
constexpr std::string_view kFourReads =
    "0,a,0,Read,100,4000,0\n1,a,0,Read,512,512,0\n2,a,0,Write,65536,4096,0\n3,a,0,Read,65536,4096,0\n"
    "4,b\xff\\,0,Read,0,512,0\n";

TEST(TraceVerb, PrintsOneJsonObjectForOneSizeAndAnArrayForSeveral) {
  const TraceFile trace(kFourReads);
  const std::string json = run_trace({.file = trace.path(), .json = true}, false);
  EXPECT_TRUE(json.starts_with('{'));
  for (const char* fact : {R"("memory_bytes": 268435456,)", R"("policy": "ilru")", R"("prefetch": "auto")",
                           R"("read_requests": 4,)", R"("read_miss_percent": 50.0,)",
                           R"("read_bytes": 9728,)", R"("origin_read_bytes": 6656,)", R"("b\ufffd\\/0")"}) {
    EXPECT_TRUE(mentions(json, fact));
  }
  EXPECT_TRUE(run_trace({.file = trace.path(), .memory = "1MiB,2MiB", .json = true}, false).starts_with('['));
}

TEST(TraceVerb, ListsSizesInOrderUpToTheLargestArena) {
  const TraceFile trace(kFourReads);
  const std::string table =
      run_trace({.file = trace.path(), .memory = "1tb, 64k", .policy = "S3FIFO"}, false);
  EXPECT_TRUE(mentions(table, "policy s3fifo"));
  EXPECT_TRUE(mentions(table, "\n1 TiB   50.0%"));
  EXPECT_LT(table.find("\n64 KiB  50.0%"), table.find("\n1 TiB"));
}

TEST(TraceVerb, DrawsAPointForEachSizeAndKeepsTheTracesNameAsText) {
  const TraceFile trace(kFourReads, "<b>&\x01.csv");
  const TraceFile chart("");
  run_trace({.file = trace.path(), .memory = "1MiB,4MiB,16MiB", .svg = chart.path()}, false);
  const std::string svg = chart.contents();
  EXPECT_TRUE(mentions(svg, "&lt;b&gt;&amp;\\x01.csv</text>"));
  EXPECT_FALSE(mentions(svg, "<b>"));
  // Evenly spaced, and at 50 on an axis that ends at 80.
  EXPECT_TRUE(mentions(svg, "points='94.0,210.0 400.0,210.0 706.0,210.0 '"));
}

TEST(TraceVerb, TakesABudget) {
  const TraceFile trace(kFourReads);
  EXPECT_TRUE(mentions(run_trace({.file = trace.path(), .prefetch_budget = "1.5", .json = true}, false),
                       R"("prefetch_budget": 1.5,)"));
}

TEST(TraceVerb, RefusesWrongArguments) {
  const TraceFile trace(kFourReads);
  const TraceFile empty("\n");
  const std::string& file = trace.path();
  for (const TraceArguments& arguments : std::vector<TraceArguments>{{.file = file + ".missing"},
                                                                     {.file = empty.path()},
                                                                     {.file = file, .memory = "256"},
                                                                     {.file = file, .memory = "1MiB,1KiB"},
                                                                     {.file = file, .memory = "2TiB"},
                                                                     {.file = file, .policy = "arc"},
                                                                     {.file = file, .prefetch = "on"},
                                                                     {.file = file, .prefetch_budget = "0"},
                                                                     {.file = file, .prefetch_budget = "nan"},
                                                                     {.file = file, .rtt = "20"},
                                                                     {.file = file, .svg = file}}) {
    EXPECT_THROW(run_trace(arguments, false), BadInput);
  }
}

}  // namespace
}  // namespace splaygate::sim
