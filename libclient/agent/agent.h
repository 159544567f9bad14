/* Who does the agent's work, and when. Until a process has earned the agent thread (reason.h), its
 * own slow paths keep the window up to date and obey the orders there. The thread never calls
 * malloc; agent_loop.h is what it does.
 *
 * The kernel keeps credentials, namespaces and filters for each thread. The agent has those of the
 * main thread: it repeats that thread's changes, or ends before one and starts anew after it. So it
 * keeps nothing that the program gave up, and glibc's setuid finds all threads alike.
 *
 * Threads: any, holding no lock of the heap. errno is left alone. */
#pragma once

#include "libclient/agent/moment.h"
#include "libclient/agent/orders.h"

enum agent_mode {
    AGENT_AUTO, /* a window, and the thread while it is earned */
    AGENT_ON,   /* the thread from load, and no window */
    AGENT_OFF,  /* neither */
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

/* True while slow paths stand in for the thread. */
extern HIDDEN atomic_bool agent_is_awaited;
/* 0 while there is no agent. */
extern HIDDEN _Atomic int agent_thread_id;
/* After a fork that did not lock the heap: threads that are gone may hold its locks. */
extern HIDDEN bool agent_is_in_bare_child;

/* Call once, at load. */
void agent_configure(enum agent_mode mode);

void agent_obey(void);
void agent_stand_in(enum moment moment, const void *caller);

static ALWAYS_INLINE void agent_before_slow_path(void)
{
    if (unlikely(orders_are_waiting()))
        agent_obey();
}

/* For a function that the entry point jumps to, since it must know who called that. */
static ALWAYS_INLINE void agent_after_slow_path(enum moment moment)
{
    if (load_relaxed(agent_is_awaited))
        agent_stand_in(moment, __builtin_return_address(0));
}

/* These go around the call. */
struct agent_guard agent_before_change(enum agent_change change);
void agent_after_change(struct agent_guard guard);

/* Between those two: has the agent make this system call too, or replaces it if that fails. */
void agent_repeat(struct agent_guard *guard, long number, const long *arguments);

/* Before the heap is locked. The child then starts out with the settings that were meant for its
 * parent, and with no burst of idle memory. */
void agent_before_fork(void);

/* The child has no thread. It makes a window on its next slow path, since most children only exec.
 */
void agent_after_fork_in_child(void);

/* Around a fork that does not lock the heap, whose child must not find a lock that the agent held.
 * That child gets neither a window nor a thread. Pass on what the first returns. */
bool agent_before_bare_fork(void);
void agent_after_bare_fork(bool is_held, bool in_child);
