/* Load and fork. The heap itself needs no constructor: it may be in use long before this runs. */
#include "libclient/api/environment.h"
#include "libclient/heap/housekeeping.h"

#include <errno.h>
#include <pthread.h>

static void after_fork_in_parent(void)
{
    housekeeping_after_fork(false);
}

static void after_fork_in_child(void)
{
    housekeeping_after_fork(true);
    agent_after_fork_in_child();
}

__attribute__((constructor)) static void load(void)
{
    int saved_errno = errno;
    pthread_atfork(housekeeping_before_fork, after_fork_in_parent, after_fork_in_child);
    agent_configure(environment_apply());
    errno = saved_errno;
}
