/* Finds the name that a misspelt one was meant to be: offer each candidate, then read `name`.
 * Nothing here allocates. */
#pragma once

#include <stddef.h>

struct nearest {
    const char *typed;
    const char *name; /* NULL while nothing is close enough to suggest */
    size_t distance;
};

void nearest_offer(struct nearest *nearest, const char *candidate);
void nearest_offer_tunables(struct nearest *nearest);
