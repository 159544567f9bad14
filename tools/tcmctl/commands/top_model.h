/* What `tcmctl top` knows: the latest listing, and the recent past of each process in it. */
#pragma once

#include <jansson.h>
#include <stdint.h>

enum {
    TOP_HISTORY_LENGTH = 16
};

/* Gives each process in `processes` its "rss_history" and "slow_paths_per_s", from its entry in
 * `earlier`, which may be NULL and was taken elapsed_ms before. */
void top_model_carry_over(json_t *processes, const json_t *earlier, uint64_t elapsed_ms);

/* The numbers as a line of TOP_HISTORY_LENGTH cells, scaled from the lowest to the highest and
 * with the latest at the right. The caller frees it. */
char *top_model_sparkline(const json_t *numbers);
