/* Which hosts a canary reaches. Each host works that out for itself, and tcmctl for all, so the
 * rank and the matching are part of the stored format. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

/* Zeroed, it reaches no host. */
struct canary {
    /* As typed: a share such as "5%", or terms with commas between, of which a host must meet one.
     * A term is GLOB or LABEL=GLOB, or several with '+' between, of which it must meet all. Release
     * 0.1 takes that '+' as part of a glob or a key, and no name or label can hold one. So such a
     * term reaches none of its hosts, and never a wrong one. */
    const char *hosts;
    /* Of a share, and 0 otherwise: it reaches the hosts whose rank is below this. */
    json_int_t rank_below;
};

/* A host's place in the order in which shares take hosts. */
uint32_t canary_rank(const char *name);

/* The bound that takes that share of these hosts, rounded up. It sorts the ranks, of which there
 * must be some. */
json_int_t canary_bound(uint32_t ranks[], size_t host_count, double percent);

/* Whether a '+' lacks a condition on one side. In "a + b" it does, since a space parts terms. */
bool canary_has_loose_plus(const char *hosts);

/* `labels` is an object of strings, or NULL. */
bool canary_reaches(const struct canary *canary, const char *name, const json_t *labels);
