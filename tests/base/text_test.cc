#include "base/text.h"

#include "base/record.h"
#include "tests/support/bytes.h"
#include "tests/support/text.h"

namespace splaygate {
namespace {

TEST(Text, SizesTakeAnyCaseASpaceAndAFraction) {
  for (const char* text : {"1536MiB", "1.5 gb", "1.5G", "1.5Gi", "1536 m", " 1572864KB "})
    EXPECT_EQ(*parse_size(text), 1536 * kMiB) << text;
  EXPECT_EQ(*parse_duration("1.5 M"), std::chrono::seconds(90));
  EXPECT_EQ(*parse_duration("250ms"), std::chrono::milliseconds(250));
}

TEST(Text, AWrongSizeSaysWhatIsWrong) {
  EXPECT_TRUE(test::contains(parse_size("256").reason(), "needs a unit"));
  EXPECT_TRUE(test::contains(parse_size("1,5G").reason(), "has a comma"));
  EXPECT_TRUE(test::contains(parse_size("1 gig").reason(), "unknown unit"));
  EXPECT_TRUE(test::contains(parse_size("-1G").reason(), "not a positive number"));
  EXPECT_TRUE(test::contains(parse_size("1.2.3G").reason(), "not a positive number"));
  EXPECT_TRUE(test::contains(parse_size("99999999999T").reason(), "too large"));
}

TEST(Text, RatesAreInDecimalBitsOrBinaryBytes) {
  for (const char* text :
       {"20Mbit", "20 mbit", "20MBit/s", "20Mbps", "20mbps", "20000kbit", "20000 Kbps", "0.02Gbit"})
    EXPECT_EQ(*parse_rate(text), 2'500'000U) << text;
  for (const char* text : {"1536MiB/s", "1.5 GiB/s", "1572864KiB/s"})
    EXPECT_EQ(*parse_rate(text), 1536 * kMiB) << text;
  EXPECT_EQ(format_rate(8000), "64 kbit/s");
  EXPECT_EQ(format_rate(1'204'321), "9.63 Mbit/s");
  EXPECT_EQ(format_rate(124'999'999), "1 Gbit/s");
}

TEST(Text, ARateThatCouldBeBitsOrBytesSaysWhatToWrite) {
  for (const char* text :
       {"20M", "20m", "20MB", "20Mb", "20 MB/s", "20Mb/s", "20MBps", "20MBPS", "20MiB", "20Mib/s"})
    EXPECT_TRUE(test::contains(parse_rate(text).reason(), "write 20Mbit for bits, or 20MiB/s for bytes"))
        << text;
  EXPECT_TRUE(test::contains(parse_rate("512k").reason(), "write 512kbit for bits, or 512KiB/s"));
  EXPECT_TRUE(test::contains(parse_rate("20").reason(), "needs a unit, as in 20Mbit"));
  EXPECT_TRUE(test::contains(parse_rate("1,5Mbit").reason(), "has a comma"));
  EXPECT_TRUE(test::contains(parse_rate("20 baud").reason(), "unknown unit"));
  for (const char* text : {"", "Mbit", "-1Mbit"})
    EXPECT_TRUE(test::contains(parse_rate(text).reason(), "not a positive number")) << text;
}

TEST(Text, ControlCharactersAreWrittenOut) { EXPECT_EQ(printable("a\n\x1b[2J\xff"), "a\\x0a\\x1b[2J\\xff"); }

TEST(Record, FieldsAreBigEndianAndLeaveTheirNeighboursAlone) {
  Record<6> record(test::filled(5, 0xff));
  record.set(Field<1, 3>{}, 0xaa010203);
  record.set(Bits<4, 0x0c>{}, 1);
  EXPECT_EQ(hex(record.bytes()), "ff010203f700");
  EXPECT_EQ(record.get(Field<1, 3>{}), 0x010203U);
}

}  // namespace
}  // namespace splaygate
