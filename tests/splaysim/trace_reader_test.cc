#include "tools/splaysim/trace_reader.h"

#include <fmt/core.h>
#include <zlib.h>

#include "tests/splaysim/trace_file.h"

namespace splaygate::sim {
namespace {

using Lines = std::vector<std::string>;

// Each request as "kind volume offset+length @microseconds".
Lines requests_in(std::string_view contents) {
  const TraceFile file(contents);
  TraceReader reader(file.path());
  Lines lines;
  while (const std::optional<Request> request = reader.next()) {
    lines.push_back(fmt::format("{} {} {}+{} @{}", "RWD"[static_cast<size_t>(request->kind)],
                                reader.volumes().at(request->volume), request->extent.offset,
                                request->extent.length, request->time.count() / 1000));
  }
  return lines;
}

std::string complaint_about(std::string_view contents) {
  try {
    requests_in(contents);
  } catch (const BadInput& error) {
    return error.what();
  }
  return "no complaint";
}

std::string gzipped(std::string_view text) {
  const TraceFile file("");
  gzFile out = gzopen(file.path().c_str(), "wb");
  gzwrite(out, text.data(), static_cast<unsigned>(text.size()));
  gzclose(out);
  return file.contents();
}

constexpr std::string_view kTwoRows =
    "128166372003061629,web,0,Read,1000,300,7\n128166372003061729,web,1,Write,0,4096,0\n";

TEST(TraceReader, ReadsMsrCsvHoweverItWasSaved) {
  const std::string plain(kTwoRows);
  std::string utf16 = "\xff\xfe";
  for (const char c : plain) utf16 += {c, '\0'};
  for (const std::string& contents : Lines{
           plain, gzipped(plain), utf16, "\xef\xbb\xbf" + plain,
           "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n" + plain, "a,b,c,d,e,f,g\n" + plain,
           "\r\n0,WEB,0,READ,1000,300,7\r\n\r\n,,,,,,\r\n100, web, 1, write, 0, 4096",
           "0;\"web\";0;\"Read\";1000;300\r100;web;1;Write;0;4096\r",
           "Size,Offset,Type,Disk,Host,Time\n300,1000,Read,0,web,0\n4096,0,Write,1,web,100\n"}) {
    EXPECT_EQ(requests_in(contents), (Lines{"R web/0 1000+300 @0", "W web/1 0+4096 @10"})) << contents;
  }
}

TEST(TraceReader, CountsEachBlkparseRequestOnceAndSkipsFlushesAndTheSummary) {
  EXPECT_EQ(requests_in(R"(Input file sda.blktrace.0 added
  8,0    3        1     0.000000000   697  A   R 2056 + 8 <- (8,1) 8
  8,0    3        2     0.000001000   697  Q  RA 2056 + 8 [cat]
  8,0    3        0     0.000001500     0  m   N cfq697 insert_request
  8,0    3        3     0.000002000   697  D  RA 2056 + 8 [cat]
  8,0    3        4     0.000003000     0  C  RA 2056 + 8 [0]
  8,0    3        5     0.000004000   697  Q FWS [jbd2/sda1-8]
  8,0    3        6     0.000005000     0  C  WS 0 [0]
  8,16   0        7     1.5           698  Q WFS 16 + 1 [my db]
  8,16   0        8     2.000001000   698  Q  DS 0 + 2048 [fstrim]
CPU0 (8,0):
 Reads Queued:           0,        0KiB	 Writes Queued:           1,        4KiB
 IO unplugs:             0        	 Timer unplugs:           0
Total (8,0):
Throughput (R/W): 0KiB/s / 0KiB/s
Events (8,0): 8 entries
Skips: 0 forward (0 -   0.0%)
)"),
            (Lines{"R 8,0 1052672+4096 @0", "W 8,16 8192+512 @1499999", "D 8,16 0+1048576 @2000000"}));
}

TEST(TraceReader, TakesABlkparseTraceOfDispatchesAlone) {
  EXPECT_EQ(requests_in("8,0 0 1 0.0 1 D R 8 + 8 [a]\n8,0 0 2 0.1 0 C R 8 + 8 [0]\n"),
            Lines{"R 8,0 4096+4096 @0"});
}

TEST(TraceReader, ReadsBothVersionsOfFiosIolog) {
  const Lines expected{"R /my disk 512+4096 @0", "D /my disk 0+512 @250"};
  EXPECT_EQ(requests_in("fio version 2 iolog\n/my disk add\n/my disk open\n/my disk read 512 4096\n"
                        "/my disk wait 250 0\n/my disk sync 0 0\n/my disk TRIM 0 512\n/my disk close\n"),
            expected);
  EXPECT_EQ(requests_in(
                "fio version 3 iolog\n1 /my disk add\n50 /my disk read 512 4096\n300 /my disk trim 0 512\n"),
            expected);
}

TEST(TraceReader, NamesTheLineAndTheFault) {
  const std::string rows = std::string(kTwoRows) + "\r\n";
  for (const auto& [contents, complaint] : std::vector<std::pair<std::string, std::string>>{
           {rows + "5,web,0,Read,-4,512,0", "line 4: the offset is '-4'"},
           {rows + "5,web,0,Seek\x1b,0,512,0", "line 4: the type is 'Seek\\x1b'"},
           {rows + "#N/A,web,0,Read,0,512,0", "line 4: the time is '#N/A'"},
           {rows + "5,web,0,Read", "line 4: it has 4 of the 6 columns"},
           {rows + "5,web,0,Read,0,99999999999,0", "line 4: a request of 99999999999 bytes"},
           {rows + "5,web,0,Read,18446744073709551615,512,0", "line 4: the request ends past"},
           {rows + std::string(200000, 'x'), "line 4: the line is too long"},
           {"8,0 0 1 0.0 1 Q R 8 + 8 [a]\n8,0 0 1 0.0 1 Q R 8 +", "line 2: 'sector + count' is missing"},
           {"8,0 0 1 0.0 1 Q R 36028797018963968 + 8 [a]", "line 1: the request ends past"},
           {"fio version 2 iolog\nf peek 0 512", "line 2: the action is 'peek'"},
           {"fio version 4 iolog", "line 1: the iolog version is '4'"},
           {"\nhello", "line 2: 'hello' does not start"}}) {
    EXPECT_TRUE(mentions(complaint_about(contents), complaint));
  }
}

TEST(TraceReader, ReadsALongGzipFileWholeOrSaysThatItIsCutShort) {
  std::string text;
  for (int i = 0; i < 10000; ++i) text += fmt::format("{},h,0,Read,{},512,0\r\n", i * 10, i * 512);
  const std::string packed = gzipped(text);
  const Lines requests = requests_in(packed);
  ASSERT_EQ(requests.size(), 10000U);
  EXPECT_EQ(requests.back(), "R h/0 5119488+512 @9999");
  EXPECT_TRUE(mentions(complaint_about(packed.substr(0, packed.size() / 2)), "cut short"));
}

}  // namespace
}  // namespace splaygate::sim
