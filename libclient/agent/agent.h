/* When the agent thread runs, and how it is kept out of the program's way. It never calls malloc.
 * agent_loop.h is what it does.
 *
 * The kernel keeps credentials, namespaces and filters for each thread. The agent has those of the
 * main thread: it repeats that thread's changes, or ends before one and starts anew after it. So it
 * keeps nothing that the program gave up, and glibc's setuid finds all threads alike.
 *
 * Threads: any, holding no lock of the heap. errno is left alone. */
#pragma once

#include "libclient/os/compiler.h"

enum agent_mode {
    AGENT_AUTO, /* with the heap if tcmd's socket exists, else once that is worth looking after */
    AGENT_ON,   /* at load */
    AGENT_OFF,
};

/* What a call of the program's is about to change. */
enum agent_change {
    AGENT_CHANGE_CREDENTIALS,  /* the caller's; follow it with agent_repeat */
    AGENT_CHANGE_NO_NEW_PRIVS, /* likewise, but threads may differ in this without harm */
    AGENT_CHANGE_CONFINEMENT,  /* the caller's namespaces or security domain */
    AGENT_CHANGE_FILTER,       /* a seccomp filter, which may reach every thread */
    AGENT_CHANGE_ROOT,         /* the root directory, and with it the way to tcmd */
};

struct agent_guard {
    bool is_held;
    bool restarts;
};

extern HIDDEN atomic_bool agent_is_awaited;
/* 0 while there is no agent. */
extern HIDDEN _Atomic int agent_thread_id;

/* Call once, at load. */
void agent_configure(enum agent_mode mode);

void agent_consider_starting(const void *caller);
void agent_consider_starting_soon(void);

/* For the end of an allocation's slow path, in a function that the entry point jumps to. */
static ALWAYS_INLINE void agent_start_if_due(void)
{
    if (unlikely(load_relaxed(agent_is_awaited)))
        agent_consider_starting(__builtin_return_address(0));
}

/* For the end of free's slow path, which libc may be on with its thread lists locked. It leaves the
 * start to the caller's next allocation. */
static inline void agent_start_soon_if_due(void)
{
    if (unlikely(load_relaxed(agent_is_awaited)))
        agent_consider_starting_soon();
}

/* These go around the call. */
struct agent_guard agent_before_change(enum agent_change change);
void agent_after_change(struct agent_guard guard);

/* Between those two: has the agent make this system call too, or replaces it if that fails. */
void agent_repeat(struct agent_guard *guard, long number, const long *arguments);

/* The child has no agent. It gets one on its next slow path, since most children only exec. */
void agent_after_fork_in_child(void);

/* Around a fork that runs no handlers, whose child must not find a lock that the agent held. That
 * child never gets an agent. Pass on what the first returns. */
bool agent_before_bare_fork(void);
void agent_after_bare_fork(bool is_held, bool in_child);
