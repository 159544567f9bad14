#include "daemon/state/tally.h"

#include "common/basics.h"
#include "common/printable.h"

#include <string.h>

/* Text from outside as the inside of a quoted label value. */
static char *escape(const char *untrusted)
{
    CLEANUP(cleanup_free) char *text = printable(untrusted);
    char *escaped = must(calloc(2 * strlen(text) + 1, 1));
    char *end = escaped;
    for (const char *next = text; *next; next++) {
        if (*next == '"' || *next == '\\')
            *end++ = '\\';
        *end++ = *next;
    }
    return escaped;
}

static char *labels_of(const char *name, const char *unit)
{
    CLEANUP(cleanup_free) char *escaped_name = escape(name);
    CLEANUP(cleanup_free) char *escaped_unit = escape(unit);
    return format_string("name=\"%s\",unit=\"%s\"", escaped_name, escaped_unit);
}

void tallies_init(struct tallies *tallies)
{
    tallies->all[0] = (struct tally){.labels = labels_of("(other)", NULL)};
    tallies->count = 1;
}

void tallies_free(struct tallies *tallies)
{
    for (size_t i = 0; i < tallies->count; i++)
        free(tallies->all[i].labels);
}

/* A place for another tally of this user's, or NULL. */
static struct tally *make_room(struct tallies *tallies, uid_t user)
{
    size_t own_count = 0;
    for (size_t i = 1; i < tallies->count; i++)
        own_count += tallies->all[i].founder == user;
    bool only_own = user != 0 && own_count >= TALLY_COUNT_PER_USER;
    if (!only_own && tallies->count < TALLY_COUNT)
        return &tallies->all[tallies->count++];

    struct tally *oldest = NULL;
    for (struct tally *tally = tallies->all + 1; tally < tallies->all + tallies->count; tally++)
        if (tally->member_count == 0 && (!only_own || tally->founder == user) &&
            (!oldest || tally->left_ms < oldest->left_ms))
            oldest = tally;
    if (oldest) {
        for (int id = 0; id < STAT_COUNT; id++)
            tallies->all[0].counters[id] += oldest->counters[id];
        free(oldest->labels);
    }
    return oldest;
}

struct tally *tally_join(struct tallies *tallies, const struct identity *identity)
{
    CLEANUP(cleanup_free) char *labels = labels_of(identity->name, identity->unit);
    struct tally *tally = NULL;
    for (size_t i = 0; !tally && i < tallies->count; i++)
        if (strcmp(tallies->all[i].labels, labels) == 0)
            tally = &tallies->all[i];
    if (!tally && (tally = make_room(tallies, identity->uid)))
        *tally = (struct tally){.labels = must(strdup(labels)), .founder = identity->uid};
    if (!tally)
        tally = &tallies->all[0];
    tally->member_count++;
    return tally;
}

void tally_leave(struct tally *tally, uint64_t now_ms)
{
    tally->member_count--;
    tally->left_ms = now_ms;
}

void tally_count(struct tally *tally, const uint64_t growth[STAT_COUNT])
{
    for (int id = 0; id < STAT_COUNT; id++)
        if (stat_specs[id].kind == STAT_KIND_COUNTER)
            tally->counters[id] += (double)growth[id];
}
