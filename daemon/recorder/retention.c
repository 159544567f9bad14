#include "daemon/recorder/retention.h"

#include <stdbool.h>
#include <string.h>

/* Whose incidents: all, a user's, or a service's. */
enum scope {
    SCOPE_ALL,
    SCOPE_USER,
    SCOPE_SERVICE
};

struct group {
    enum scope scope;
    const struct retention_key *like;
    size_t count;
    size_t bytes;
};

static bool holds(const struct group *group, const struct retention_key *key)
{
    const struct retention_key *like = group->like;
    return (group->scope < SCOPE_USER || key->user == like->user) &&
           (group->scope < SCOPE_SERVICE ||
            (key->kind == like->kind && strcmp(key->name, like->name) == 0 &&
             strcmp(key->service, like->service) == 0));
}

static struct group group_of(const struct retention_key keys[], size_t count, enum scope scope,
                             const struct retention_key *like)
{
    struct group group = {scope, .like = like};
    for (size_t i = 0; i < count; i++)
        if (holds(&group, &keys[i])) {
            group.count++;
            group.bytes += keys[i].bytes;
        }
    return group;
}

/* Of the groups one scope further in, the one that has the most of what is short; of equals, the
 * one that began first. */
static struct group largest_within(const struct retention_key keys[], size_t count,
                                   const struct group *outer, bool by_bytes)
{
    struct group largest = {0};
    for (size_t i = 0; i + 1 < count; i++) {
        if (!holds(outer, &keys[i]) || (largest.like && holds(&largest, &keys[i])))
            continue;
        struct group group = group_of(keys, count, outer->scope + 1, &keys[i]);
        if (!largest.like || (by_bytes ? group.bytes > largest.bytes : group.count > largest.count))
            largest = group;
    }
    return largest;
}

static size_t choose_in_service(const struct retention_key keys[], const struct group *service)
{
    size_t first = 0;
    while (!holds(service, &keys[first]))
        first++;
    if (service->count <= 2)
        return first;
    size_t second = first + 1;
    while (!holds(service, &keys[second]))
        second++;
    return keys[second].unix_time_ms > keys[first].unix_time_ms + RETENTION_CALM_MS ? first
                                                                                    : second;
}

size_t retention_choose(const struct retention_key keys[], size_t count)
{
    static const size_t most_counts[] = {RETENTION_IN_ALL, RETENTION_PER_USER,
                                         RETENTION_PER_SERVICE};
    static const size_t most_bytes[] = {RETENTION_BYTES_IN_ALL, RETENTION_BYTES_PER_USER, SIZE_MAX};
    for (int scope = SCOPE_SERVICE; count > 1 && scope >= SCOPE_ALL; scope--) {
        struct group group = group_of(keys, count, (enum scope)scope, &keys[count - 1]);
        bool by_bytes = group.bytes > most_bytes[scope];
        if (group.count < 2 || (group.count <= most_counts[scope] && !by_bytes))
            continue;
        while (group.scope != SCOPE_SERVICE)
            group = largest_within(keys, count, &group, by_bytes);
        return choose_in_service(keys, &group);
    }
    return count;
}
