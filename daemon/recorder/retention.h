/* Which incidents are kept. They are bounded for each service, for each user, and in all. Room is
 * made at the expense of whoever has the most, and a crash loop keeps its first and its latest.
 * Pure. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    RETENTION_PER_SERVICE = 8,
    RETENTION_PER_USER = 256,
    RETENTION_IN_ALL = 512,
    RETENTION_BYTES_PER_USER = 32 << 20,
    RETENTION_BYTES_IN_ALL = 64 << 20,
    /* An incident that is followed by so long a calm is not the first of the present loop. */
    RETENTION_CALM_MS = 24 * 3600 * 1000,
};

struct retention_key {
    uint64_t user;
    /* These three make a service. */
    const char *name;
    const char *service;
    uint32_t kind;
    uint64_t unix_time_ms;
    size_t bytes;
};

/* The keys are in order of age, oldest first. Returns the index of one that must go, or `count`.
 * That is never the newest. */
size_t retention_choose(const struct retention_key keys[], size_t count);
