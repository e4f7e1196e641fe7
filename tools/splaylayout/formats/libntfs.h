#pragma once

// libntfs-3g's headers, which expect C, and that the system's have been included.

#include <sys/param.h>
#include <sys/stat.h>
#include <sys/types.h>

#include <cstdarg>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <ctime>

extern "C" {
#include <ntfs-3g/volume.h>
// The rest need what volume.h declares.
#include <ntfs-3g/attrib.h>
#include <ntfs-3g/dir.h>
}

#undef min
#undef max
