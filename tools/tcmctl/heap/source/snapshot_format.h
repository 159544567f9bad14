/* The file that `tcmctl heap snapshot` writes. docs/snapshot-format.md defines it.
 *
 * Snapshots outlive releases. What a later version adds goes at the end of the index, and a change
 * that would mislead older readers raises SNAPSHOT_OLDEST_READER. */
#pragma once

#include <stdint.h>

#define SNAPSHOT_MAGIC "\177tcm snapshot\0\0"

enum {
    SNAPSHOT_VERSION = 1,
    SNAPSHOT_OLDEST_READER = 1,
};

struct snapshot_header {
    char magic[16];
    uint64_t checksum; /* of all that follows it */
    uint32_t version;
    uint32_t oldest_reader;
    uint64_t file_bytes;
    uint64_t index_bytes; /* the index follows; the pages begin at the next multiple of 4096 */
};

_Static_assert(sizeof SNAPSHOT_MAGIC == 16 && sizeof(struct snapshot_header) == 48,
               "the format is fixed");

enum {
    SNAPSHOT_REGION_WRITABLE = 1,
    SNAPSHOT_REGION_EXECUTABLE = 2,
    SNAPSHOT_REGION_SHARED = 4,
    SNAPSHOT_REGION_WRITTEN = 8,
};
