/* Load and fork. The heap itself needs no constructor: it may be in use long before this runs. */
#include "libclient/guest/environment.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/heap/huge_pages.h"
#include "libclient/os/libc.h"

#include <errno.h>

/* glibc's lock on the list of open streams. It is recursive. */
void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);

int __register_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void),
                      void *module);

/* fork takes the list's lock after the handlers. Its holder may be waiting for a stream whose
 * holder is in malloc, so it has to come before the heap's locks. */
static void before_fork(void)
{
    _IO_list_lock();
    housekeeping_before_fork();
    /* Or khugepaged would give each child a huge page of its own for the first byte it writes. */
    huge_pages_withdraw(0, SIZE_MAX);
}

static void after_fork_in_parent(void)
{
    housekeeping_after_fork(false);
    _IO_list_unlock();
}

static void after_fork_in_child(void)
{
    housekeeping_after_fork(true);
    _IO_list_resetlock();
    agent_after_fork_in_child();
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
    pthread_once(&attached, attach_to_libc);
    return libc.register_atfork ? libc.register_atfork(prepare, parent, child, module) : 0;
}

/* The priority puts it before a static program's own. */
__attribute__((constructor(101))) static void load(void)
{
    int saved_errno = errno;
    pthread_once(&attached, attach_to_libc);
    if (!libc.register_atfork)
        pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
    agent_configure(environment_apply());
    errno = saved_errno;
}
