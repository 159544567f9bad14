#include "proto/nearest.h"

#include "proto/tunables.h"

#include <string.h>
#include <sys/param.h>

enum {
    MAX_LENGTH = 64,
    MIN_FRAGMENT_LENGTH = 4
};

/* Not by <ctype.h>: each symbol that libtcm imports slows the start of every program. */
static int folded(char letter)
{
    return letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
}

static bool contains(const char *whole, const char *part)
{
    for (; *whole; whole++)
        for (size_t i = 0; whole[i] && folded(whole[i]) == folded(part[i]);)
            if (part[++i] == '\0')
                return true;
    return false;
}

static size_t edit_distance(const char *typed, const char *candidate)
{
    size_t length = MIN(strlen(typed), MAX_LENGTH);
    size_t row[MAX_LENGTH + 1];
    for (size_t i = 0; i <= length; i++)
        row[i] = i;
    for (; *candidate; candidate++) {
        size_t diagonal = row[0]++;
        for (size_t i = 1; i <= length; i++) {
            size_t replaced = diagonal + (folded(typed[i - 1]) != folded(*candidate));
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
        strlen(nearest->typed) >= MIN_FRAGMENT_LENGTH && contains(candidate, nearest->typed);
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
