#include "libclient/agent/agent.h"

#include "libclient/agent/agent_loop.h"
#include "libclient/agent/link.h"
#include "libclient/heap/reserve.h"
#include "libclient/os/process.h"
#include "libclient/os/thread.h"

#include <errno.h>

#define AUTO_HEAP_BYTES MEBIBYTES(16)

atomic_bool agent_is_awaited;
static enum agent_mode configured_mode = AGENT_OFF;
static _Atomic size_t start_at_heap_bytes;
static int process_id;

static void *run(void *unused)
{
    /* With a shared table, the program could close our socket and reuse its number. */
    bool may_connect = os_thread_isolate("tcm-agent");
    agent_loop_run(may_connect);
    return unused;
}

void agent_consider_starting(void)
{
    size_t heap_bytes = reserve_committed_bytes();
    /* Another pid is a child that skipped the fork handlers, and may share our memory (vfork). */
    if (heap_bytes < load_relaxed(start_at_heap_bytes) || os_process_id() != process_id ||
        !atomic_exchange(&agent_is_awaited, false))
        return;

    int saved_errno = errno;
    bool started = os_thread_start(run);
    errno = saved_errno;
    store_relaxed(start_at_heap_bytes, started ? 0 : heap_bytes + AUTO_HEAP_BYTES);
    if (!started)
        agent_is_awaited = true;
}

void agent_configure(enum agent_mode mode)
{
    configured_mode = mode;
    if (mode == AGENT_OFF)
        return;
    link_find_addresses();
    os_thread_prepare();
    process_id = os_process_id();
    bool at_once = mode == AGENT_ON || link_daemon_exists();
    store_relaxed(start_at_heap_bytes, at_once ? 0 : AUTO_HEAP_BYTES);
    agent_is_awaited = true;
    agent_consider_starting();
}

void agent_after_fork_in_child(void)
{
    if (configured_mode == AGENT_OFF)
        return;
    process_id = os_process_id();
    agent_is_awaited = true;
}
