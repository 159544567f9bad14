/* A tcmd that never rests: it takes the caller's windows, writes orders there, sends commands to
 * its agent, checks what comes of both, hangs up, and starts anew. It is a process of its own, so
 * that the caller can be alone, and so that a sanitizer sees no ordering that a real one lacks. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum sighting {
    SEEN_WINDOW,
    SEEN_RENEWED_WINDOW,
    SEEN_OBEDIENCE_WITH_AGENT,
    SEEN_OBEDIENCE_WITHOUT_AGENT,
    SEEN_AGENT_FOR_THREADS,
    SEEN_AGENT_FOR_IDLE_MEMORY,
    SEEN_AGENT_FOR_SAMPLING,
    SEEN_AGENT_END,
    SEEN_APPLIED_COMMAND,
    SEEN_SAMPLED_STACK,
    SIGHTING_COUNT
};

/* In memory that both processes share. */
struct fake_tcmd {
    atomic_bool may_limit; /* set hard limits */
    atomic_bool is_calm;   /* order only what earns no thread, and take back all else */
    _Atomic uint64_t counts[SIGHTING_COUNT];
};

extern struct fake_tcmd *fake_tcmd;

/* Call it while there is one thread. It sets TCM_SOCKET. */
void fake_tcmd_start(uint64_t seed);

/* Fails the test if one of the fake's checks has. */
void fake_tcmd_check(void);
void fake_tcmd_stop(void);
