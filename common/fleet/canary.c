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

/* Returns the ']' that closes a glob's set, or the '[' itself if none does. */
static char *skip_set(char *open)
{
    char *next = open + 1 + (open[1] == '!' || open[1] == '^');
    for (next += *next == ']'; *next && *next != ']'; next++) {
        const char closer[] = {next[1], ']', '\0'};
        char *end =
            *next == '[' && next[1] && strchr(":.=", next[1]) ? strstr(next + 2, closer) : NULL;
        next = end ? end + 1 : next + (*next == '\\' && next[1]);
    }
    return *next ? next : open;
}

/* As strsep on "+", but a '+' within a glob's set is only a member of that set. */
static char *take_condition(char **rest)
{
    char *condition = *rest, *next = condition;
    if (!condition)
        return NULL;
    for (; *next && *next != '+'; next++)
        next = *next == '[' ? skip_set(next) : next;
    *rest = *next ? next + 1 : NULL;
    *next = '\0';
    return condition;
}

static bool meets_all(char *conditions, const char *name, const json_t *labels)
{
    for (char *glob; (glob = take_condition(&conditions));) {
        const char *subject = strchr(glob, '=')
                                  ? json_string_value(json_object_get(labels, strsep(&glob, "=")))
                                  : name;
        if (!subject || fnmatch(glob, subject, FNM_CASEFOLD) != 0)
            return false;
    }
    return true;
}

bool canary_has_loose_plus(const char *hosts)
{
    CLEANUP(cleanup_free) char *list = must(strdup(hosts));
    for (char *rest = list, *term; (term = strsep(&rest, ", "));)
        for (const char *condition; term && *term && (condition = take_condition(&term));)
            if (!*condition || (term && !*term))
                return true;
    return false;
}

bool canary_reaches(const struct canary *canary, const char *name, const json_t *labels)
{
    if (canary->rank_below > 0 || !canary->hosts)
        return canary_rank(name) < canary->rank_below;
    CLEANUP(cleanup_free) char *list = must(strdup(canary->hosts));
    for (char *rest = list, *term; (term = strsep(&rest, ", "));)
        if (meets_all(term, name, labels))
            return true;
    return false;
}
