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

static void add_label(char **labels, const char *name, const char *value)
{
    CLEANUP(cleanup_free) char *before = *labels;
    CLEANUP(cleanup_free) char *escaped = escape(value);
    *labels =
        format_string("%s%s%s=\"%s\"", before ? before : "", before ? "," : "", name, escaped);
}

static char *labels_of(const char *name, const char *unit, const struct container *container)
{
    char *labels = NULL;
    add_label(&labels, "name", name);
    add_label(&labels, "unit", container && unit && strstr(unit, container->id) ? NULL : unit);
    if (container && *container->pod_uid) {
        add_label(&labels, "namespace", container->names.namespace);
        add_label(&labels, "pod",
                  *container->names.pod ? container->names.pod : container->pod_uid);
    }
    if (container && *container->names.name)
        add_label(&labels, "container", container->names.name);
    return labels;
}

void tallies_init(struct tallies *tallies)
{
    tallies->all[0] = (struct tally){.labels = labels_of("(other)", NULL, NULL)};
    tallies->count = 1;
}

void tallies_free(struct tallies *tallies)
{
    for (size_t i = 0; i < tallies->count; i++)
        free(tallies->all[i].labels);
}

/* A place for another tally like this one, or NULL. */
static struct tally *make_room(struct tallies *tallies, const struct tally *like)
{
    size_t own_count = 0, users_count = 0;
    for (size_t i = 1; i < tallies->count; i++) {
        users_count += !tallies->all[i].is_roots;
        own_count += !tallies->all[i].is_roots && tallies->all[i].founder == like->founder;
    }
    bool only_own = !like->is_roots && own_count >= TALLY_COUNT_PER_USER;
    bool only_users = only_own || (!like->is_roots && users_count >= TALLY_COUNT_FOR_USERS);
    if (!only_users && tallies->count < TALLY_COUNT)
        return &tallies->all[tallies->count++];

    struct tally *oldest = NULL;
    for (struct tally *tally = tallies->all + 1; tally < tallies->all + tallies->count; tally++)
        if (tally->member_count == 0 && !(only_users && tally->is_roots) &&
            (!only_own || tally->founder == like->founder) &&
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
    CLEANUP(cleanup_free)
    char *labels = labels_of(identity->name, identity->unit, identity->container);
    struct tally *tally = NULL;
    for (size_t i = 0; !tally && i < tallies->count; i++)
        if (strcmp(tallies->all[i].labels, labels) == 0)
            tally = &tallies->all[i];
    struct tally founded = {
        .founder = identity->uid,
        .is_roots = identity->uid == 0 && !identity->lineage && !identity->container,
    };
    if (!tally && (tally = make_room(tallies, &founded))) {
        *tally = founded;
        tally->labels = must(strdup(labels));
    }
    if (!tally)
        tally = &tallies->all[0];
    tally->member_count++;
    return tally;
}

void tally_leave(struct tally *tally, uint64_t now_ms)
{
    if (!tally)
        return;
    tally->member_count--;
    tally->left_ms = now_ms;
}

void tally_count(struct tally *tally, const uint64_t growth[STAT_COUNT])
{
    for (int id = 0; tally && id < STAT_COUNT; id++)
        if (stat_specs[id].kind == STAT_KIND_COUNTER)
            tally->counters[id] += (double)growth[id];
}
