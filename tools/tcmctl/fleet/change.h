/* What apply, promote and rollback share: read the rollout, show how it would change, and commit
 * that with its history entry, unless somebody else has committed in between. Functions return the
 * exit status. */
#pragma once

#include "tools/tcmctl/fleet/cluster.h"

struct change {
    const struct invocation *invocation;
    struct cluster *cluster;
    struct snapshot before;
    json_int_t revision; /* the number that the change takes */
    int64_t wait_ms;     /* 0 without --wait */

    /* For the verb to fill in. */
    struct rollout after;
    json_int_t policy_of; /* the earlier revision whose policy this is, or -1 for a new policy */
};

/* Takes a zeroed change, which must be freed. */
int change_begin(struct change *change, const struct invocation *invocation,
                 struct cluster *cluster);
int change_finish(struct change *change);
void change_free(struct change *change);
