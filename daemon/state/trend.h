/* The floors that a Process message carries: the least value of each of some equal steps of time.
 * A tcmctl of release 0.1 judges growth by these.
 *
 * Steps begin at a second and double whenever the history is full, up to TREND_MAX_STEP_MS; from
 * then on the oldest step is dropped. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    TREND_STEP_COUNT = 32,
    TREND_FIRST_STEP_MS = 1000,
    TREND_MAX_STEP_MS = 256 * TREND_FIRST_STEP_MS
};

struct trend {
    uint64_t floors[TREND_STEP_COUNT]; /* oldest first; the last step is not over */
    size_t count;
    uint64_t step_ms;
    uint64_t start_ms;
    uint64_t latest;
};

/* The value holds from now until the next call. A zeroed trend is empty. */
void trend_record(struct trend *trend, uint64_t value, uint64_t now_ms);
