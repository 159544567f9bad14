/* The table of tunables. The environment parser, tcm_set, the protocol, tcmctl and the reference
 * page all derive from it, so a new tunable is one entry here and its use in the heap.
 *
 * Tunables travel by name; the order is only the order of display. Nothing here allocates. */
#pragma once

#include "proto/units.h"

#include <stdbool.h>

/* X(ID, name, unit, least, most, default, words, meaning). With words, the value is an index into
 * them, and people read and type the word. */
/* clang-format off */
#define TUNABLE_TABLE(X) \
    X(MAX_TOTAL_THREAD_CACHE_BYTES, "max_total_thread_cache_bytes", UNIT_BYTES, \
      512 * KIB, GIB, 32 * MIB, NULL, \
      "All thread caches together; until it is set, it grows with the number of busy threads") \
    X(MAX_THREAD_CACHE_BYTES, "max_thread_cache_bytes", UNIT_BYTES, \
      16 * KIB, GIB, 8 * MIB, NULL, \
      "The watermark at which one thread's cache is collected") \
    X(MAX_FREE_LIST_LENGTH, "max_free_list_length", UNIT_COUNT, \
      1, 16384, 2048, NULL, \
      "The longest list of one size class in one thread's cache") \
    X(TRANSFER_BATCH_OBJECTS, "transfer_batch_objects", UNIT_COUNT, \
      0, 8192, 0, NULL, \
      "The largest batch that moves to or from a thread's cache; 0 adapts to the traffic") \
    X(TRANSFER_CACHE_BYTES, "transfer_cache_bytes", UNIT_BYTES, \
      0, GIB, 32 * MIB, NULL, \
      "All transfer caches together") \
    X(RELEASE_DELAY_MS, "release_delay_ms", UNIT_MS, \
      -1, 7 * 24 * 3600000, 4000, NULL, \
      "How long free pages and idle caches are kept; -1 for ever") \
    X(SOFT_LIMIT_BYTES, "soft_limit_bytes", UNIT_BYTES, \
      0, 256 * TIB, 0, NULL, \
      "Above this heap size, free memory is released at once; 0 for no limit") \
    X(HARD_LIMIT_BYTES, "hard_limit_bytes", UNIT_BYTES, \
      0, 256 * TIB, 0, NULL, \
      "Above this heap size, allocation fails; 0 for no limit") \
    X(HUGE_PAGES, "huge_pages", UNIT_COUNT, \
      0, 1, 1, TUNABLE_WORDS("off", "auto"), \
      "Whether a large, dense heap asks for transparent huge pages") \
    X(SAMPLE_INTERVAL_BYTES, "sample_interval_bytes", UNIT_BYTES, \
      0, TIB, 0, NULL, \
      "Mean bytes between heap-profile samples; 0 is off, but until it is set, a heap of " \
      "16 MiB or more is sampled")
/* clang-format on */

/* The sampling interval while `tcmctl profile --seconds` has switched sampling on. */
#define TUNABLE_HELD_INTERVAL_BYTES (512 * KIB)
/* While sample_interval_bytes is not set, a heap is sampled once it has reached this size. */
#define TUNABLE_SAMPLED_HEAP_BYTES (16 * MIB)

#define TUNABLE_WORDS(...) ((const char *const[]){__VA_ARGS__})

enum tunable_id {
#define X(id, ...) TUNABLE_##id,
    TUNABLE_TABLE(X)
#undef X
    TUNABLE_COUNT
};

/* Who set a value; the highest source that holds one wins. The numbers are on the wire. */
enum tunable_source {
    SOURCE_DEFAULT = 0,
    SOURCE_AUTO = 1, /* tcmd's tuner; a lease that lapses when the daemon is gone */
    SOURCE_ENV = 2,
    SOURCE_PROGRAM = 3,
    SOURCE_POLICY = 4,
    SOURCE_OPERATOR = 5,
    SOURCE_COUNT
};

struct tunable_spec {
    const char *name;
    enum unit unit;
    int64_t least;
    int64_t most;
    int64_t default_value;
    const char *const *words;
    const char *meaning;
};

extern const struct tunable_spec tunable_specs[TUNABLE_COUNT];

/* Returns the tunable's id, or -ENOENT. Capitals, and dashes for underscores, are accepted. */
int tunable_find(const char *name);

/* Each returns 0, or -EINVAL or -ERANGE with the cause and the accepted values added to `why`. */
int tunable_check(enum tunable_id id, int64_t value, struct text *why);
int tunable_parse(enum tunable_id id, const char *string, int64_t *value, struct text *why);

/* Adds a spelling that tunable_parse reads back. */
void tunable_format(enum tunable_id id, int64_t value, struct text *text);

/* Adds "512K to 1G" or "off or auto". */
void tunable_format_range(enum tunable_id id, struct text *text);

/* "unknown" for a source that is newer than this program. */
const char *tunable_source_name(uint32_t source);
