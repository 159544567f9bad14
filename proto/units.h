/* Sizes, times and counts as people type them. Nothing here allocates or depends on the locale. */
#pragma once

#include "proto/text.h"

#define KIB ((int64_t)1 << 10)
#define MIB ((int64_t)1 << 20)
#define GIB ((int64_t)1 << 30)
#define TIB ((int64_t)1 << 40)

enum unit {
    UNIT_COUNT, /* 128 */
    UNIT_BYTES, /* 4096, 64M, 64Mi, 64MiB, 64 mb, 1.5G: all binary */
    UNIT_MS,    /* 500, 500ms, 10s, 1.5 min, 2h */
};

/* Returns 0, -EINVAL if the string is no such quantity, or -ERANGE if it overflows. A fraction
 * needs a unit larger than the smallest, and is rounded down. */
int units_parse(enum unit unit, const char *string, int64_t *value);

/* Adds the shortest exact spelling, which units_parse reads back: "32M", "1500ms". */
void units_format(enum unit unit, int64_t value, struct text *text);
