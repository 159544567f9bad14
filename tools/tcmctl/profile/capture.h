/* A process's samples and mappings, fetched page by page through tcmd.
 *
 * Each call returns 0, or a negative errno with the cause in the client's `why`. Whatever the
 * process answers, the time and memory that this takes are bounded. */
#pragma once

#include "tools/tcmctl/base/containers.h"
#include "tools/tcmctl/shared/client.h"

struct capture {
    Tcm__Profile state;              /* its numbers only */
    VECTOR(Tcm__Stack *) stacks;     /* in order of id */
    VECTOR(Tcm__Mapping *) mappings; /* in order of address */
    Tcm__Frame **pages;              /* which own the above */
    size_t page_count;
};

/* A connection, the process, and a hold on its sampling that every request renews. */
struct profiled {
    struct client *client;
    uint32_t pid;
    uint64_t hold_token; /* 0 for no hold */
    uint32_t hold_ms;
};

int capture_state(const struct profiled *process, Tcm__Profile *state);

/* Samples before first_sequence do not count as live. */
int capture_stacks(const struct profiled *process, uint64_t first_sequence,
                   struct capture *capture);
int capture_mappings(const struct profiled *process, struct capture *capture);

/* Fills an empty capture from a whole profile, which must outlive it. */
void capture_borrow(struct capture *capture, const Tcm__Profile *profile);

/* Leaves in the totals only what has been allocated, or lost, since `earlier`. */
void capture_subtract(struct capture *capture, const struct capture *earlier);

void capture_free(struct capture *capture);
