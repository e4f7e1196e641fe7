#pragma once

// The fields of XFS that are read here, after "XFS Algorithms & Data Structures". All but the checksums are
// big-endian. "V5" marks what only that version has.

#include <cstdint>

#include "base/extent.h"
#include "base/record.h"

namespace splaygate::layout::xfs {

namespace superblock {
inline constexpr size_t kBytes = 512;
inline constexpr Octets<0, 4> kMagic;
inline constexpr Field<8, 8> kBlocks;
inline constexpr Field<48, 8> kLogStart;
inline constexpr Field<56, 8> kRootInode;
inline constexpr Field<64, 8> kRealtimeBitmapInode;
inline constexpr Field<72, 8> kRealtimeSummaryInode;
inline constexpr Field<84, 4> kGroupBlocks;
inline constexpr Field<88, 4> kGroups;
inline constexpr Field<96, 4> kLogBlocks;
inline constexpr Bits<101, 0x0f> kVersion;
inline constexpr Field<120, 1> kBlockBits;
inline constexpr Field<121, 1> kSectorBits;
inline constexpr Field<122, 1> kInodeBits;
inline constexpr Field<124, 1> kGroupBlockBits;
inline constexpr Field<126, 1> kIsBeingMade;
inline constexpr Field<160, 8> kUserQuotaInode;
inline constexpr Field<168, 8> kGroupQuotaInode;
inline constexpr Field<180, 4> kInodeAlignment;
inline constexpr Field<192, 1> kDirectoryBlockBits;
inline constexpr Flag<202, 0x02> kV4HasFileTypes;
inline constexpr Field<216, 4> kV5Incompatible;
inline constexpr Flag<219, 0x01> kV5HasFileTypes;
inline constexpr size_t kV5ChecksumAt = 224;
inline constexpr Field<232, 8> kV5ProjectQuotaInode;
// Up to the zoned devices of Linux 6.15. Of these, only file types and large extent counts change what is
// read.
inline constexpr uint32_t kKnownIncompatible = 0x7ff;
}  // namespace superblock

// An allocation group starts with four sectors: a superblock, the AGF, the AGI and the free list.
namespace group {
inline constexpr size_t kHeaderBytes = 512;
inline constexpr Field<88, 4> kAgfReferenceCountRoot;
inline constexpr Field<20, 4> kAgiInodeRoot;
inline constexpr Field<328, 4> kAgiFreeInodeRoot;
}  // namespace group

namespace inode {
inline constexpr size_t kV4CoreBytes = 100;
inline constexpr size_t kV5CoreBytes = 176;
inline constexpr Octets<0, 2> kMagic;
inline constexpr Field<2, 2> kMode;
inline constexpr Field<5, 1> kDataFormat;
inline constexpr Field<6, 2> kOldLinks;
inline constexpr Field<16, 4> kLinks;
inline constexpr Field<56, 8> kSize;
inline constexpr Field<76, 4> kDataExtents;
inline constexpr Field<80, 2> kAttributeExtents;
inline constexpr Field<82, 1> kAttributeForkAt;  // in eights of bytes, after the core
inline constexpr Field<83, 1> kAttributeFormat;
inline constexpr Flag<91, 0x01> kIsRealtime;
inline constexpr size_t kV5ChecksumAt = 100;
inline constexpr Flag<127, 0x10> kV5HasLargeCounts;
inline constexpr Field<24, 8> kLargeDataExtents;
inline constexpr Field<76, 4> kLargeAttributeExtents;
inline constexpr Field<152, 8> kV5Number;

inline constexpr uint8_t kLocal = 1;
inline constexpr uint8_t kExtents = 2;
inline constexpr uint8_t kTree = 3;
}  // namespace inode

// The B-tree of a fork's extents. A leaf holds extents. Any other node holds keys, and then as many pointers,
// each list with room for all that fit.
namespace tree {
inline constexpr size_t kRootHeaderBytes = 4;
inline constexpr Field<0, 2> kRootLevel;
inline constexpr Field<2, 2> kRootEntries;

inline constexpr size_t kV4HeaderBytes = 24;
inline constexpr size_t kV5HeaderBytes = 72;
inline constexpr Octets<0, 4> kMagic;
inline constexpr Field<4, 2> kLevel;
inline constexpr Field<6, 2> kEntries;
inline constexpr Field<56, 8> kV5Owner;
inline constexpr size_t kV5ChecksumAt = 64;

inline constexpr size_t kEntryBytes = 16;
inline constexpr size_t kPointerBytes = 8;
inline constexpr Field<0, 8> kPointer;
// From the top: 1 bit for "unwritten", 54 for the place in the file, 52 for the block, and 21 for the length.
inline constexpr Field<0, 8> kExtentHigh;
inline constexpr Field<8, 8> kExtentLow;
}  // namespace tree

namespace directory {
// A directory's blocks hold entries up to here, then hashes, and then a map of free space.
inline constexpr uint64_t kHashesAt = 32 * kGiB;
inline constexpr uint64_t kFreeMapAt = 64 * kGiB;

// In the inode: a header and the parent's number, then a length, an offset, a name, a type and a number each.
inline constexpr size_t kShortHeaderBytes = 2;
inline constexpr Field<0, 1> kShortEntries;
inline constexpr Field<1, 1> kShortWideEntries;
inline constexpr size_t kShortNameAt = 3;

inline constexpr size_t kV4HeaderBytes = 16;
inline constexpr size_t kV5HeaderBytes = 64;
inline constexpr Octets<0, 4> kMagic;
inline constexpr size_t kV5ChecksumAt = 4;
inline constexpr Field<40, 8> kV5Owner;
// A directory of one block ends with its hashes and a tail that counts them, all of one size.
inline constexpr size_t kHashBytes = 8;
inline constexpr Field<0, 4> kTailHashes;

// In a block: a number, a length, a name, a type and a tag of two bytes, padded to a multiple of eight.
inline constexpr Field<0, 8> kEntryInode;
inline constexpr Field<8, 1> kEntryNameBytes;
inline constexpr size_t kEntryNameAt = 9;
inline constexpr Field<0, 2> kGapMark;
inline constexpr Field<2, 2> kGapBytes;
}  // namespace directory

// Each sector of the log starts with the number of the pass that wrote it, unless a record starts there.
namespace log {
inline constexpr uint64_t kSectorBytes = 512;
inline constexpr uint32_t kRecordMagic = 0xfeedbabe;
inline constexpr Field<0, 4> kFirstWord;
inline constexpr Field<4, 4> kRecordCycle;
}  // namespace log

}  // namespace splaygate::layout::xfs
