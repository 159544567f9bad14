/* Which hosts a canary reaches. Each host works that out for itself, and tcmctl for all, so the
 * rank and the matching are part of the stored format. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

/* Zeroed, it reaches no host. */
struct canary {
    /* As typed: a share such as "5%", or a list of GLOB and LABEL=GLOB with commas between. */
    const char *hosts;
    /* Of a share, and 0 otherwise: it reaches the hosts whose rank is below this. */
    json_int_t rank_below;
};

/* A host's place in the order in which shares take hosts. */
uint32_t canary_rank(const char *name);

/* The bound that takes that share of these hosts, rounded up. It sorts the ranks, of which there
 * must be some. */
json_int_t canary_bound(uint32_t ranks[], size_t host_count, double percent);

/* `labels` is an object of strings, or NULL. */
bool canary_reaches(const struct canary *canary, const char *name, const json_t *labels);
