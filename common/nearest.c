#include "common/nearest.h"

#include "common/basics.h"
#include "proto/tunables.h"

#include <ctype.h>
#include <string.h>

enum {
    MAX_LENGTH = 64,
    MIN_FRAGMENT_LENGTH = 4
};

static size_t edit_distance(const char *typed, const char *candidate)
{
    size_t length = strnlen(typed, MAX_LENGTH);
    size_t row[MAX_LENGTH + 1];
    for (size_t i = 0; i <= length; i++)
        row[i] = i;
    for (; *candidate; candidate++) {
        size_t diagonal = row[0]++;
        for (size_t i = 1; i <= length; i++) {
            size_t replaced =
                diagonal + (tolower((uint8_t)typed[i - 1]) != tolower((uint8_t)*candidate));
            diagonal = row[i];
            row[i] = MIN(replaced, MIN(row[i], row[i - 1]) + 1);
        }
    }
    return row[length];
}

void nearest_offer(struct nearest *nearest, const char *candidate)
{
    size_t distance = edit_distance(nearest->typed, candidate);
    bool is_typo = distance <= MAX(2, strlen(candidate) / 3);
    bool is_fragment =
        strlen(nearest->typed) >= MIN_FRAGMENT_LENGTH && strcasestr(candidate, nearest->typed);
    if ((is_typo || is_fragment) && (!nearest->name || distance < nearest->distance)) {
        nearest->name = candidate;
        nearest->distance = distance;
    }
}

void nearest_offer_tunables(struct nearest *nearest)
{
    for (int id = 0; id < TUNABLE_COUNT; id++)
        nearest_offer(nearest, tunable_specs[id].name);
}
