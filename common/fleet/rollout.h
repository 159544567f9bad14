/* The rollout: the one value in etcd that says which policy each host is to run. Being one value,
 * it changes at once, and a host that missed any number of changes needs only the last. */
#pragma once

#include "common/fleet/canary.h"
#include "common/fleet/layout.h"

/* Each change to the rollout makes a revision. Revision 0 is the empty policy. */
struct revision {
    json_int_t number;
    const char *policy;
};

struct rollout {
    struct revision stable;
    json_int_t previous;   /* the revision that a rollback of `stable` restores */
    struct revision trial; /* for the canary's hosts; its number is 0 if there is no canary */
    struct canary canary;
    json_t *parsed; /* holds the strings, if they came from rollout_parse */
};

#define ROLLOUT_EMPTY ((struct rollout){.stable.policy = ""})

/* Returns as layout_parse does. On an error, the rollout is empty. */
int rollout_parse(struct rollout *rollout, ProtobufCBinaryData bytes);

/* The caller frees it. */
char *rollout_format(const struct rollout *rollout);

void rollout_free(struct rollout *rollout);

const struct revision *rollout_newest(const struct rollout *rollout);
const struct revision *rollout_for_host(const struct rollout *rollout, const char *name,
                                        const json_t *labels);
