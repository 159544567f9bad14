#include "libclient/agent/agent.h"

#include "libclient/agent/agent_loop.h"
#include "libclient/agent/figures.h"
#include "libclient/agent/link.h"
#include "libclient/agent/offer.h"
#include "libclient/agent/reason.h"
#include "libclient/agent/sampling_hold.h"
#include "libclient/agent/unattended.h"
#include "libclient/heap/call.h"
#include "libclient/heap/footprint.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/libc.h"
#include "libclient/os/process.h"
#include "libclient/os/thread.h"

#include <errno.h>
#include <time.h>

enum {
    /* A signal handler may fork after interrupting the very thread that the agent waits for. */
    BARE_FORK_PATIENCE_MS = 2000,
    INTERRUPTING_FORK_PATIENCE_MS = 50,
    RETRY_MS = 5000,
    /* A program that starts a thread for each task must not pay for an agent each time. */
    DISMISSAL_COST_MS = 100,
    DISMISSAL_CREDIT_MS = 2000,
    DISMISSAL_PATIENCE_MS = 500,
};

WRITTEN_AT_LOAD atomic_bool agent_is_awaited;
_Atomic int agent_thread_id;
bool agent_is_in_bare_child;

WRITTEN_AT_LOAD static atomic_bool is_enabled;
WRITTEN_AT_LOAD static int process_id;
static _Atomic int64_t retry_ms; /* after a start has failed */
/* Once threads differ, only the main one can start a likeness of itself. */
static atomic_bool threads_differ;
static THREAD_LOCAL bool is_too_lowly; /* to start a thread of the main one's priority */

/* glibc has the last thread call exit, and that must be one of the program's. So the agent runs
 * only while a sponsor lives, which stops it on its way out: the main thread, or else its starter.
 */
WRITTEN_AT_LOAD static pthread_key_t sponsor_key;
WRITTEN_AT_LOAD static bool has_sponsor;

/* Held to start, stop or send for the agent, and across a change. The agent only ever tries it. */
static pthread_mutex_t control = PTHREAD_MUTEX_INITIALIZER;
static THREAD_LOCAL bool has_control;
static int saved_cancel_state;
static atomic_bool is_running;
static bool is_joinable; /* also after it has left of its own accord */

/* Held by whoever does the agent's work: the thread while it is awake, or a slow path. */
static pthread_mutex_t duty = PTHREAD_MUTEX_INITIALIZER;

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

static void forget_agent(void)
{
    is_running = false;
    agent_thread_id = 0;
    housekeeping_set_attended(false);
    pane_show_reason(AGENT_REASON_NONE);
    agent_is_awaited = is_enabled;
}

static void begin(bool is_isolated)
{
    agent_thread_id = os_thread_id();
    /* With a shared table, the program could close our socket and reuse its number. */
    agent_loop_begin(is_isolated);
}

static bool leave(void)
{
    if (!moment_of_free_can_be_judged() || !take_control(pthread_mutex_trylock))
        return false;
    /* In this order, so that a burst is seen either here or by the slow path that frees it. */
    agent_is_awaited = true;
    figures_take(NULL, true);
    bool leaves = reason_now() == AGENT_REASON_NONE;
    if (leaves)
        forget_agent();
    else
        agent_is_awaited = false;
    give_up_control();
    return leaves;
}

static bool turn(void)
{
    if (!agent_loop_sleep())
        return true;
    pthread_mutex_lock(&duty);
    bool stays = agent_loop_work() || !leave();
    pthread_mutex_unlock(&duty);
    return stays;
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
    return !lock_solo && !this_thread.has_ended && !is_too_lowly &&
           (!threads_differ || is_main_thread());
}

static void stop(void)
{
    int saved_errno = errno;
    if (is_joinable)
        os_thread_stop();
    is_joinable = false;
    forget_agent();
    errno = saved_errno;
}

static void start(void)
{
    static const struct os_thread_work work = {"tcm-agent", begin, turn};
    if (is_running)
        return;
    /* First, since one that is still on its way out looks like a thread of the program's. */
    stop();
    enum agent_reason reason = reason_now();
    if (reason == AGENT_REASON_NONE)
        return;
    os_filter_look_again();
    pane_show_reason(reason);
    int error = -EPERM;
    if (os_may(OS_RUN_AGENT) && (has_sponsor || pthread_setspecific(sponsor_key, &control) == 0)) {
        has_sponsor = true;
        error = os_thread_start(&work);
    }
    is_running = is_joinable = error == 0;
    agent_is_awaited = !is_running;
    is_too_lowly = error == -EACCES;
    if (error < 0)
        pane_show_reason(AGENT_REASON_REFUSED);
    if (error < 0 && !is_too_lowly)
        store_relaxed(retry_ms, os_now_ms() + RETRY_MS);
}

static void start_if_earned(enum moment moment, const void *caller, int64_t now_ms)
{
    bool is_earned = unlikely(reason_now() != AGENT_REASON_NONE);
    if (!is_earned && unlikely(pane_reason() == AGENT_REASON_REFUSED))
        pane_show_reason(AGENT_REASON_NONE);
    if (!is_earned || now_ms < load_relaxed(retry_ms) || !may_start())
        return;
    if (!os_may(OS_RUN_AGENT)) {
        if (pane_reason() != AGENT_REASON_REFUSED)
            pane_show_reason(AGENT_REASON_REFUSED);
    } else if (moment_is_safe(moment, caller) && take_control(pthread_mutex_trylock)) {
        /* Asked again, since only control keeps another thread from installing a filter. */
        if (os_may(OS_RUN_AGENT) && is_own_process())
            os_thread_call_on_spare_stack(SPARE_STACK_TO_START, start);
        give_up_control();
    } else {
        /* The caller's next allocation comes back here. */
        this_thread.fast_size_limit = 0;
    }
}

static void do_timed_work(void)
{
    int64_t now_ms = os_now_ms();
    orders_obey();
    if (!offer_is_attended(ORDERS_LEASE_MS))
        orders_end_lease();
    sampling_hold_expire(now_ms);
    if (offer_is_due(now_ms))
        offer_renew(now_ms, !reason_is_always);
}

static void work_if_off_duty(void (*work)(void))
{
    if (lock_solo || pthread_mutex_trylock(&duty) != 0)
        return;
    int saved_errno = errno;
    os_thread_call_on_spare_stack(SPARE_STACK_ON_DUTY, work);
    errno = saved_errno;
    pthread_mutex_unlock(&duty);
}

void agent_obey(void)
{
    work_if_off_duty(orders_obey);
}

void agent_stand_in(enum moment moment, const void *caller)
{
    struct call call;
    if (lock_solo || !call_begin(&call))
        return;
    int64_t now_ms = os_now_ms();
    if (unlikely(offer_is_due(now_ms) || sampling_hold_has_lapsed(now_ms)) &&
        (!os_may(OS_OFFER_WINDOW | OS_RUN_AGENT) || is_own_process()))
        work_if_off_duty(do_timed_work);
    if (pane_window() || footprint_bytes() >= REASON_IDLE_BYTES)
        figures_keep_up(now_ms);
    call_end(call);
    int saved_errno = errno;
    start_if_earned(moment, caller, now_ms);
    errno = saved_errno;
    /* With control, this is the allocation that pthread_create makes for the agent. */
    if (unlikely(unattended_has_too_much()) && !is_running && !has_control && call_begin(&call)) {
        work_if_off_duty(unattended_release);
        call_end(call);
    }
}

static void offer_window(void)
{
    offer_renew(os_now_ms(), !reason_is_always);
}

void agent_before_fork(void)
{
    if (!is_enabled)
        return;
    agent_before_slow_path();
    /* A master that only forks its workers would otherwise never be listed. */
    struct call call;
    if (!is_running && !pane_window() && footprint_bytes() > 0 && call_begin(&call)) {
        if (offer_is_due(os_now_ms()) && os_may(OS_OFFER_WINDOW | OS_RUN_AGENT) && is_own_process())
            work_if_off_duty(offer_window);
        call_end(call);
    }
    unattended_release_before_fork();
}

static void end_sponsorship(void *unused)
{
    (void)unused;
    if (!take_control(pthread_mutex_lock))
        return;
    has_sponsor = false;
    /* A signal handler that left the heap locked must not wait for the agent, which needs it. */
    if (is_joinable && !lock_is_held() && is_own_process())
        stop();
    give_up_control();
}

static bool may_dismiss(int64_t now_ms)
{
    static int64_t paid_until_ms;
    if (paid_until_ms > now_ms + DISMISSAL_CREDIT_MS)
        return false;
    paid_until_ms = (paid_until_ms > now_ms ? paid_until_ms : now_ms) + DISMISSAL_COST_MS;
    return true;
}

static long take_figures(const void *unused)
{
    (void)unused;
    figures_take(NULL, true);
    return 0;
}

/* Done by the last other thread as it ends, so that a program is alone once it has joined them. The
 * joiner may be a signal handler that holds a lock of the heap, so the agent does the waiting. */
static void dismiss_if_unearned(void)
{
    if (!is_running || pane_reason() != AGENT_REASON_THREADS ||
        load_relaxed(cache_registry.thread_count) > 1 || !moment_of_free_can_be_judged() ||
        !take_control(pthread_mutex_lock))
        return;
    if (is_running && may_dismiss(os_now_ms()) && is_own_process()) {
        agent_is_awaited = true;
        if (os_thread_try_to_run(take_figures, DISMISSAL_PATIENCE_MS) &&
            reason_now() == AGENT_REASON_NONE)
            stop();
        else
            agent_is_awaited = false;
    }
    give_up_control();
}

static void show_change(void)
{
    if (pane_window() || footprint_bytes() >= REASON_IDLE_BYTES || figures_idle_bytes() > 0)
        figures_take_locked();
}

static void adopt_process(int id)
{
    process_id = id;
    has_sponsor = pthread_setspecific(sponsor_key, &control) == 0;
    agent_is_awaited = true;
}

void agent_configure(enum agent_mode mode)
{
    /* Behind libc, we would not see the calls that the agent must step aside for. */
    if (mode == AGENT_OFF || (mode == AGENT_AUTO && !libc.is_in_front))
        return;
    /* tcmd knows one heap for each process. */
    if (libc_is_overruled() || pthread_key_create(&sponsor_key, end_sponsorship) != 0)
        return;
    link_find_addresses();
    pane_note_name();
    os_thread_prepare();
    reason_is_always = mode == AGENT_ON;
    if (reason_is_always)
        os_filter_vouch();
    housekeeping_observer = show_change;
    cache_registry_farewell = dismiss_if_unearned;
    is_enabled = true;
    adopt_process(os_thread_is_alone() ? os_thread_id() : os_process_id());
    /* Otherwise it waits for the first allocation, so that a program without a heap pays nothing.
     */
    if (reason_is_always || this_thread.cache)
        agent_stand_in(MOMENT_ALLOCATION, NULL);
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
    if (!is_enabled || !os_may(OS_RUN_AGENT | OS_OFFER_WINDOW) || !is_own_process())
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

    /* Afterwards, tcmd may be out of reach. */
    bool loses_sight = change == AGENT_CHANGE_ROOT || change == AGENT_CHANGE_FILTER;
    if (loses_sight && !is_running && offer_is_due(os_now_ms()) && !call_is_unsafe())
        work_if_off_duty(do_timed_work);
    if (change == AGENT_CHANGE_ROOT && is_running && !lock_solo)
        os_thread_run(connect_now, NULL);
    if (!lock_solo && (change == AGENT_CHANGE_CONFINEMENT || change == AGENT_CHANGE_FILTER)) {
        guard.restarts = is_running;
        stop();
    }
    return guard;
}

struct errand {
    long number;
    const long *arguments;
};

static long make_call(const void *argument)
{
    const struct errand *call = argument;
    return os_call(call->number, call->arguments);
}

void agent_repeat(struct agent_guard *guard, long number, const long *arguments)
{
    if (guard->is_held && is_running && !lock_solo &&
        os_thread_run(make_call, &(struct errand){number, arguments}) < 0) {
        stop();
        guard->restarts = true;
    }
}

void agent_after_change(struct agent_guard guard)
{
    if (!guard.is_held)
        return;
    int saved_errno = errno;
    if (guard.restarts && may_start()) {
        figures_take(NULL, true);
        start();
    }
    errno = saved_errno;
    give_up_control();
}

static void reset_in_child(void)
{
    control = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    duty = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    has_control = is_too_lowly = is_joinable = false;
    threads_differ = false;
    retry_ms = 0;
    os_thread_after_fork_in_child();
    offer_after_fork_in_child();
    figures_after_fork_in_child();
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
    if (!is_enabled || os_is_single_threaded() || !os_may(OS_RUN_AGENT))
        return false;
    /* Or else the child's setuid would wait for ever for a thread that glibc has half made. */
    if (is_running)
        os_thread_await_start();
    int64_t deadline_ms = os_unix_time_ms() +
                          (lock_is_held() ? INTERRUPTING_FORK_PATIENCE_MS : BARE_FORK_PATIENCE_MS);
    struct timespec deadline = {deadline_ms / 1000, deadline_ms % 1000 * 1000000};
    return pthread_mutex_timedlock(&duty, &deadline) == 0;
}

void agent_after_bare_fork(bool is_held, bool in_child)
{
    if (in_child) {
        is_enabled = false;
        agent_is_in_bare_child = true;
        reset_in_child();
    } else if (is_held) {
        pthread_mutex_unlock(&duty);
    }
}
