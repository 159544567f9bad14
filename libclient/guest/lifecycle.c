/* Load, fork and exit. The heap itself needs no constructor: it may be in use long before this
 * runs. */
#include "libclient/guest/detour.h"
#include "libclient/guest/environment.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/heap/huge_pages.h"
#include "libclient/os/libc.h"
#include "libclient/os/process.h"

#include <errno.h>

/* glibc's lock on the list of open streams. It is recursive. */
void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);

int __register_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void),
                      void *module);

static THREAD_LOCAL struct {
    uint64_t signal_mask;
    bool is_in_heap; /* a signal handler forks, and the heap cannot be locked */
    bool holds_agent;
    bool holds_streams;
} forking;

static void before_fork(void)
{
    /* A handler that forks, as on SIGCHLD, must not find this fork half done. */
    uint64_t signal_mask = os_block_signals();
    forking.signal_mask = signal_mask;
    forking.is_in_heap = call_is_unsafe();
    if (forking.is_in_heap) {
        forking.holds_agent = agent_before_bare_fork();
        return;
    }
    agent_before_fork();
    /* fork takes the list's lock after the handlers, and its holder may be waiting for a stream
     * whose holder is in malloc. That call would take the detour, but only after a wait. */
    forking.holds_streams = !os_is_single_threaded();
    if (forking.holds_streams) {
        foreign_prepare_for_fork();
        _IO_list_lock();
    }
    housekeeping_before_fork();
    /* Or khugepaged would give each child a huge page of its own for the first byte it writes. */
    huge_pages_withdraw(0, SIZE_MAX);
}

static void after_fork_in_parent(void)
{
    if (forking.is_in_heap) {
        agent_after_bare_fork(forking.holds_agent, false);
    } else {
        housekeeping_after_fork(false);
        if (forking.holds_streams)
            _IO_list_unlock();
    }
    os_restore_signals(forking.signal_mask);
}

static void after_fork_in_child(void)
{
    if (forking.is_in_heap) {
        agent_after_bare_fork(forking.holds_agent, true);
        if (foreign_find_glibc())
            call_abandon_heap();
    } else {
        housekeeping_after_fork(true);
        if (forking.holds_streams)
            _IO_list_resetlock();
        agent_after_fork_in_child();
    }
    os_restore_signals(forking.signal_mask);
}

static void attach_to_libc(void)
{
    libc_look_up();
    if (libc.register_atfork)
        libc.register_atfork(before_fork, after_fork_in_parent, after_fork_in_child, NULL);
}

WRITTEN_AT_LOAD static pthread_once_t attached = PTHREAD_ONCE_INIT;

/* What pthread_atfork calls. Our handlers must be the first on the list, so that the heap is locked
 * after all others have run and open again before they do; but other constructors precede ours. In
 * a static program that can fork, libc's definition replaces this one. */
EXPORT __attribute__((weak)) int __register_atfork(void (*prepare)(void), void (*parent)(void),
                                                   void (*child)(void), void *module)
{
    binding_settle();
    pthread_once(&attached, attach_to_libc);
    return libc.register_atfork ? libc.register_atfork(prepare, parent, child, module) : 0;
}

/* The priority puts it before a static program's own. */
__attribute__((constructor(101))) static void load(void)
{
    binding_settle();
    int saved_errno = errno;
    pthread_once(&attached, attach_to_libc);
    if (!libc.register_atfork)
        pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
    agent_configure(environment_apply());
    errno = saved_errno;
}

__attribute__((destructor)) static void mark_exit(void)
{
    pane_show_exit();
}
