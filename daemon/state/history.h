/* A day of one process's tiers and RSS, in a fixed size. Each level is a ring of steps, longer than
 * those of the level before, so the past grows coarser with age. A step keeps the moment with the
 * highest RSS, which is what a chart must show, and the floors by which growth is judged.
 *
 * Zeroed, it is empty. Time is an argument, and never runs backwards. */
#pragma once

#include "common/arena.h"
#include "common/growth.h"
#include "common/report.h"

#include <stdbool.h>

enum {
    HISTORY_LEVEL_COUNT = 4,
    HISTORY_STEP_COUNT = 73,
    HISTORY_TIER_COUNT = STAT_PAGE_HEAP_FREE + 1,
};

enum history_floor {
    HISTORY_IN_USE,
    HISTORY_OUTSIDE, /* the part of RSS that is not the allocator's */
    HISTORY_FLOOR_COUNT
};

/* In KiB. */
struct history_step {
    uint32_t tiers[HISTORY_TIER_COUNT];
    uint32_t rss;
    uint32_t floors[HISTORY_FLOOR_COUNT];
};

struct history {
    bool has_begun;
    uint64_t start_ms;
    uint64_t age_ms;
    struct history_step latest;
    struct history_step levels[HISTORY_LEVEL_COUNT][HISTORY_STEP_COUNT];
};

/* The figures hold from now until the next call. */
void history_record(struct history *history, const uint64_t stats[STAT_COUNT], uint64_t now_ms);

/* The highest of the last few seconds. */
uint64_t history_recent_rss_bytes(const struct history *history);

/* How much of the process's life it covers. */
uint64_t history_span_ms(const struct history *history);

/* The largest steady growth that goes on, and has lasted for least_ms or more. */
struct growth history_growth(const struct history *history, enum history_floor floor,
                             uint64_t least_ms);

/* Sets the picture's history. The picture's time must be that of the last call. */
void history_describe(const struct history *history, struct arena *arena, Tcm__Picture *picture);
