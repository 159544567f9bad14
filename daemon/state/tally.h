/* The label sets of the metrics. A tally stands for the processes of one name, in one unit or
 * one named container. No label holds a container's id, which would change with each restart.
 *
 * There are at most TALLY_COUNT. A tally outlives its processes, so that its counters never fall.
 * When room runs out, the one that has been empty longest is folded into the tally "(other)", which
 * also takes the processes that find no room: so no sum over the tallies ever falls either. */
#pragma once

#include "daemon/host/identity.h"
#include "proto/stats.h"

#include <stddef.h>

enum {
    TALLY_COUNT = 1280,
    TALLY_COUNT_PER_USER = 512,
    /* Only root, outside every container, may found more than this many in all. */
    TALLY_COUNT_FOR_USERS = 1024,
};

struct tally {
    char *labels; /* as Prometheus writes them: name="...",unit="..." */
    uid_t founder;
    bool is_roots;
    size_t member_count;
    uint64_t left_ms;
    double counters[STAT_COUNT];
};

struct tallies {
    struct tally all[TALLY_COUNT]; /* the first is "(other)" */
    size_t count;
};

void tallies_init(struct tallies *tallies);
void tallies_free(struct tallies *tallies);

struct tally *tally_join(struct tallies *tallies, const struct identity *identity);

/* These two do nothing for NULL. */
void tally_leave(struct tally *tally, uint64_t now_ms);
void tally_count(struct tally *tally, const uint64_t growth[STAT_COUNT]);
