#include "common/fleet/canary.h"

#include "common/basics.h"

#include <fnmatch.h>
#include <math.h>
#include <string.h>

/* FNV-1a, then a multiplication: on its own it would rank web-1 to web-9 side by side. */
uint32_t canary_rank(const char *name)
{
    uint64_t hash = 0xcbf29ce484222325;
    for (const char *next = name; *next; next++)
        hash = (hash ^ (unsigned char)*next) * 0x100000001b3;
    return (uint32_t)((hash ^ hash >> 32) * 0x9e3779b97f4a7c15 >> 32);
}

static int compare_ranks(const void *left_rank, const void *right_rank)
{
    return COMPARE(*(const uint32_t *)left_rank, *(const uint32_t *)right_rank);
}

json_int_t canary_bound(uint32_t ranks[], size_t host_count, double percent)
{
    qsort(ranks, host_count, sizeof *ranks, compare_ranks);
    /* Less a little, so that an error in the last binary digit does not add a host. */
    size_t taken_count = (size_t)fmax(ceil((double)host_count * percent / 100 - 1e-9), 1);
    return taken_count >= host_count ? (json_int_t)UINT32_MAX + 1
                                     : (json_int_t)ranks[taken_count - 1] + 1;
}

bool canary_reaches(const struct canary *canary, const char *name, const json_t *labels)
{
    if (canary->rank_below > 0 || !canary->hosts)
        return canary_rank(name) < canary->rank_below;
    CLEANUP(cleanup_free) char *list = must(strdup(canary->hosts));
    for (char *rest = list, *term; (term = strsep(&rest, ", "));) {
        const char *equals = strchr(term, '=');
        const char *subject =
            equals ? json_string_value(json_object_getn(labels, term, (size_t)(equals - term)))
                   : name;
        if (subject && fnmatch(equals ? equals + 1 : term, subject, FNM_CASEFOLD) == 0)
            return true;
    }
    return false;
}
