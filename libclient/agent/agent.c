#include "libclient/agent/agent.h"

#include "libclient/agent/agent_loop.h"
#include "libclient/agent/link.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/libc.h"
#include "libclient/os/process.h"
#include "libclient/os/thread.h"
#include "libclient/profile/unwind.h"

#include <errno.h>
#include <time.h>

#define AUTO_HEAP_BYTES MEBIBYTES(16)
enum {
    /* A signal handler may fork after interrupting the very thread that the agent waits for. */
    BARE_FORK_PATIENCE_S = 2,
    SEARCHED_FRAME_COUNT = 32,
};

WRITTEN_AT_LOAD atomic_bool agent_is_awaited;
_Atomic int agent_thread_id;

WRITTEN_AT_LOAD static atomic_bool is_enabled;
static atomic_bool has_looked_around;
static _Atomic size_t start_at_heap_bytes;
static _Atomic size_t retry_at_heap_bytes; /* after a start has failed */
WRITTEN_AT_LOAD static int process_id;
/* Once threads differ, only the main one can start a likeness of itself. */
static atomic_bool threads_differ;
/* Where glibc hides its count of threads, the agent must not outlast the main thread. */
static pthread_key_t main_thread_key;

/* Held to start, stop or send for the agent, and across a change. The agent never takes it. */
static pthread_mutex_t control = PTHREAD_MUTEX_INITIALIZER;
static THREAD_LOCAL bool has_control;
static int saved_cancel_state;
static atomic_bool is_running;

/* Held by the agent while it is awake. */
static pthread_mutex_t awake = PTHREAD_MUTEX_INITIALIZER;

static void begin(bool is_isolated)
{
    agent_thread_id = os_thread_id();
    /* With a shared table, the program could close our socket and reuse its number. */
    agent_loop_begin(is_isolated);
}

static void turn(void)
{
    if (!agent_loop_sleep())
        return;
    pthread_mutex_lock(&awake);
    agent_loop_work();
    pthread_mutex_unlock(&awake);
}

static bool take_control(int (*lock)(pthread_mutex_t *))
{
    /* A signal handler, or our own pthread_create, may come back here. */
    if (has_control)
        return false;
    has_control = true;
    has_control = lock(&control) == 0;
    if (has_control)
        pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &saved_cancel_state);
    return has_control;
}

static void give_up_control(void)
{
    int cancel_state = saved_cancel_state;
    pthread_mutex_unlock(&control);
    has_control = false;
    pthread_setcancelstate(cancel_state, NULL);
}

static bool is_main_thread(void)
{
    return os_thread_id() == process_id || os_thread_is_alone();
}

/* False in a child that skipped the fork handlers, and may share our memory (vfork). */
static bool is_own_process(void)
{
    return os_process_id() == process_id;
}

/* Between the fork handlers, the caller takes no locks, and so must stay alone. */
static bool may_start(void)
{
    return !lock_solo && (!threads_differ || is_main_thread());
}

static void start(void)
{
    static const struct os_thread_work work = {"tcm-agent", begin, turn};
    agent_is_awaited = false;
    if (!is_enabled || !os_may(OS_RUN_AGENT))
        return;
    is_running = os_thread_start(&work);
    store_relaxed(start_at_heap_bytes, 0);
    store_relaxed(retry_at_heap_bytes, is_running ? 0 : footprint_bytes() + AUTO_HEAP_BYTES);
    agent_is_awaited = !is_running;
}

static void forget_agent(void)
{
    is_running = false;
    agent_thread_id = 0;
    housekeeping_set_attended(false);
}

static void stop(void)
{
    int saved_errno = errno;
    os_thread_stop();
    forget_agent();
    agent_is_awaited = true;
    errno = saved_errno;
}

/* Left until the first allocation, so that a program without a heap pays nothing. */
static void look_around(void)
{
    if (has_looked_around)
        return;
    has_looked_around = true;
    os_thread_note_cpus();
    if (os_may(OS_RUN_AGENT) && !link_daemon_exists())
        store_relaxed(start_at_heap_bytes, AUTO_HEAP_BYTES);
}

static bool is_due(void)
{
    size_t due_bytes =
        max_size(load_relaxed(start_at_heap_bytes), load_relaxed(retry_at_heap_bytes));
    return agent_is_awaited && footprint_bytes() >= due_bytes && may_start();
}

void agent_consider_starting_soon(void)
{
    if (is_due())
        this_thread.fast_size_limit = this_thread.counted_size_limit = 0;
}

/* Not inlined, so that a program with one thread needs no stack for it. */
static NOINLINE bool is_listing_modules(void)
{
    uintptr_t frames[SEARCHED_FRAME_COUNT];
    return os_thread_is_listing_modules(frames, unwind_stack(frames, SEARCHED_FRAME_COUNT));
}

void agent_consider_starting(const void *caller)
{
    if (!is_due())
        return;
    if (os_thread_is_loader_code(caller) || (!os_thread_is_alone() && is_listing_modules()) ||
        !take_control(pthread_mutex_trylock)) {
        agent_consider_starting_soon();
        return;
    }
    int saved_errno = errno;
    look_around();
    if (!os_may(OS_RUN_AGENT))
        agent_is_awaited = false;
    else if (is_due() && is_own_process())
        os_thread_call_on_spare_stack(start);
    errno = saved_errno;
    give_up_control();
}

static void retire(void *unused)
{
    (void)unused;
    if (!take_control(pthread_mutex_lock))
        return;
    is_enabled = false;
    if (is_running)
        stop();
    give_up_control();
}

static void adopt_process(int id)
{
    process_id = id;
    if (!libc.thread_count)
        pthread_setspecific(main_thread_key, &main_thread_key);
    agent_is_awaited = true;
}

void agent_configure(enum agent_mode mode)
{
    /* Behind libc, we would not see the calls that the agent must step aside for. */
    if (mode == AGENT_OFF || (mode == AGENT_AUTO && !libc.is_in_front))
        return;
    /* tcmd knows one agent for each process. */
    if (libc_is_overruled())
        return;
    if (!libc.thread_count && pthread_key_create(&main_thread_key, retire) != 0)
        return;
    link_find_addresses();
    os_thread_prepare();
    if (mode == AGENT_ON) {
        os_filter_vouch();
        os_thread_note_cpus();
        has_looked_around = true;
    }
    is_enabled = true;
    adopt_process(os_thread_is_alone() ? os_thread_id() : os_process_id());
    if (mode == AGENT_ON || this_thread.cache)
        agent_consider_starting(NULL);
}

static long connect_now(const void *unused)
{
    (void)unused;
    agent_loop_connect_now();
    return 0;
}

struct agent_guard agent_before_change(enum agent_change change)
{
    struct agent_guard guard = {0};
    if (!is_enabled || !os_may(OS_RUN_AGENT) || !is_own_process())
        return guard;
    /* A handler for glibc's setuid signal may run on the agent, which must not wait for itself. */
    if (os_thread_id() == agent_thread_id)
        return guard;
    if ((change == AGENT_CHANGE_CREDENTIALS || change == AGENT_CHANGE_CONFINEMENT) &&
        !os_thread_is_alone())
        threads_differ = true;
    bool is_for_all_threads = change == AGENT_CHANGE_FILTER || change == AGENT_CHANGE_ROOT;
    guard.is_held = (is_for_all_threads || is_main_thread()) && take_control(pthread_mutex_lock);
    if (!guard.is_held)
        return guard;

    look_around();
    /* Afterwards it could not reach tcmd. */
    if (change == AGENT_CHANGE_ROOT && !lock_solo) {
        int saved_errno = errno;
        if (is_due())
            start();
        if (is_running)
            os_thread_run(connect_now, NULL);
        errno = saved_errno;
    }
    guard.restarts = is_running && !lock_solo &&
                     (change == AGENT_CHANGE_CONFINEMENT || change == AGENT_CHANGE_FILTER);
    if (guard.restarts)
        stop();
    return guard;
}

struct call {
    long number;
    const long *arguments;
};

static long make_call(const void *argument)
{
    const struct call *call = argument;
    return os_call(call->number, call->arguments);
}

void agent_repeat(struct agent_guard *guard, long number, const long *arguments)
{
    if (guard->is_held && is_running && !lock_solo &&
        os_thread_run(make_call, &(struct call){number, arguments}) < 0) {
        stop();
        guard->restarts = true;
    }
}

void agent_after_change(struct agent_guard guard)
{
    if (!guard.is_held)
        return;
    int saved_errno = errno;
    if (guard.restarts && may_start())
        start();
    errno = saved_errno;
    give_up_control();
}

static void reset_in_child(void)
{
    control = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    awake = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    has_control = false;
    threads_differ = false;
    retry_at_heap_bytes = 0;
    forget_agent();
}

void agent_after_fork_in_child(void)
{
    if (!is_enabled)
        return;
    reset_in_child();
    adopt_process(os_thread_id());
}

bool agent_before_bare_fork(void)
{
    if (!is_enabled || !os_may(OS_RUN_AGENT))
        return false;
    /* Or else the child's setuid would wait for ever for a thread that glibc has half made. */
    if (is_running)
        os_thread_await_start();
    struct timespec deadline = {0};
    clock_gettime(CLOCK_REALTIME_COARSE, &deadline);
    deadline.tv_sec += BARE_FORK_PATIENCE_S;
    return pthread_mutex_timedlock(&awake, &deadline) == 0;
}

void agent_after_bare_fork(bool is_held, bool in_child)
{
    if (in_child) {
        is_enabled = false;
        agent_is_awaited = false;
        reset_in_child();
    } else if (is_held) {
        pthread_mutex_unlock(&awake);
    }
}
