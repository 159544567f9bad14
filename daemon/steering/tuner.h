/* Shares the host's budget of idle memory among the processes, by measured benefit. Pure: it reads
 * no clock and sends nothing, so tests run it in simulated time. docs/tuner.md explains the method.
 *
 * A process has two holdings: its caches, which a size limits, and its free pages, which it keeps
 * for the usual delay or a short one. A holding's value is the CPU time that it saves per second
 * and per byte. That shows only while the holding is too small, so it is remembered afterwards. */
#pragma once

#include "common/policy/policy.h"
#include "proto/stats.h"

enum {
    TUNER_ROUND_MS = 2000,
    TUNER_SHORT_DELAY_MS = 100,
};

struct tuner_holding {
    double cost_ns_per_s; /* what its lack costs now, smoothed */
    double value;         /* remembered */
    bool grew_last;
    uint64_t changed_ms;
    uint64_t patience_ms; /* before it may grow after a cut; doubles at each reversal */
};

/* Zeroed, it is a process that has just arrived. */
struct tuner_client {
    /* Observations, which the caller updates before each round. */
    const uint64_t *stats; /* STAT_COUNT of them */
    uint64_t report_ms;
    uid_t user;
    bool cache_is_pinned; /* by a source above `auto`, or by pressure */
    bool pages_are_pinned;

    /* Decisions. */
    uint64_t cache_limit_bytes; /* 0 leaves it to the process */
    bool has_short_delay;
    char reason[160]; /* for the latest */

    /* The tuner's own. */
    struct tuner_holding cache;
    struct tuner_holding pages;
    uint64_t default_cache_bytes;
    double usual_cache_bytes; /* smoothed */
    double free_page_bytes;   /* smoothed */
    double given_page_bytes;  /* what the short delay took, caches at rest included */
    bool cache_is_short;
    uint64_t seen_ms;
    uint64_t seen_starved_count;
    uint64_t seen_central_count;
    uint64_t seen_refaulted_bytes;
};

/* Call it every TUNER_ROUND_MS. */
void tuner_round(struct tuner_client *const clients[], size_t client_count, uint64_t budget_bytes,
                 uint64_t now_ms);

/* The decisions as tunables. */
struct tunable_set tuner_settings(const struct tuner_client *client);

/* Takes back the decisions, for when they were not carried out. */
void tuner_undo(struct tuner_client *client);
