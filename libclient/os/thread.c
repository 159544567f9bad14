#include "libclient/os/thread.h"

#include "libclient/os/complain.h"
#include "libclient/os/doorbell.h"
#include "libclient/os/futex.h"
#include "libclient/os/libc.h"
#include "libclient/os/proc_file.h"
#include "libclient/os/process.h"
#include "libclient/os/single_threaded.h"
#include "libclient/os/stack.h"

#include <gnu/lib-names.h>
#include <link.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

enum {
    STACK_BYTES = 256 << 10,
    SPARE_STACK_BYTES = 32 << 10,
    ERRAND_POLL_US = 100000,
    TRANSITION_POLL_US = 50,
    /* A debugger keeps a thread from starting, or from leaving, until it has looked at it. */
    TRANSITION_DEADLINE_MS = 5000,
    /* The default of fs.nr_open. */
    MAX_DESCRIPTOR_COUNT = 1 << 20,
    NICE_OF_WEIGHT_0 = 20,
    /* proc(5) numbers the fields of stat from 1. */
    STATE_FIELD = 3,
    THREAD_COUNT_FIELD = 20,
    EXIT_CODE_FIELD = 52,
    STAT_BYTES = 1280,
};

WRITTEN_AT_LOAD static struct {
    size_t tls_bytes; /* glibc takes the program's static TLS out of each thread's stack */
    uintptr_t loader_start;
    uintptr_t loader_end;
    uintptr_t listing_address; /* where a callback of dl_iterate_phdr returns to */
} program;

static struct {
    pthread_t handle;
    const struct os_thread_work *work;
    /* Publishes the errand to the thread, and its result to the sender. */
    _Atomic uint32_t has_errand;
    long (*errand)(const void *); /* NULL: end */
    const void *argument;
    long result;
    _Atomic uint32_t id;    /* 0 until the thread has run */
    atomic_bool is_counted; /* by glibc. In doubt it is false, which makes nobody seem alone */
} thread;

static int survey_module(struct dl_phdr_info *module, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    program.listing_address = (uintptr_t)__builtin_return_address(0);
    /* The kernel gives no base for a loader that is run as the program. */
    if (!program.loader_start && strstr(module->dlpi_name, LD_SO))
        program.loader_start = module->dlpi_addr;
    for (size_t i = 0; i < module->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &module->dlpi_phdr[i];
        if (segment->p_type == PT_TLS)
            program.tls_bytes += segment->p_memsz + 2 * segment->p_align;
        if (segment->p_type == PT_LOAD && module->dlpi_addr == program.loader_start &&
            program.loader_start)
            program.loader_end = module->dlpi_addr + segment->p_vaddr + segment->p_memsz;
    }
    return 0;
}

void os_thread_prepare(void)
{
    program.loader_start = getauxval(AT_BASE);
    dl_iterate_phdr(survey_module, NULL);
}

bool os_thread_is_loader_code(const void *address)
{
    return program.loader_start <= (uintptr_t)address && (uintptr_t)address < program.loader_end;
}

bool os_thread_is_listing_modules(const uintptr_t frames[], size_t depth)
{
    for (size_t i = 0; i < depth; i++)
        if (frames[i] == program.listing_address)
            return true;
    return false;
}

static bool isolate(void)
{
    if (os_syscall(SYS_close_range, 0, ~0U, CLOSE_RANGE_UNSHARE) == 0)
        return true;

    /* Before Linux 5.9. A copy left open would keep the program's pipes from ending. */
    if (os_syscall(SYS_unshare, CLONE_FILES) != 0)
        return false;
    os_syscall(SYS_close, 0); /* makes room to open the file */
    int64_t count = proc_file_field("/proc/thread-self/status", "FDSize");
    for (int64_t fd = 1; fd < (count > 0 ? count : MAX_DESCRIPTOR_COUNT); fd++)
        os_syscall(SYS_close, fd);
    return true;
}

static void *serve(void *unused)
{
    thread.id = (uint32_t)os_thread_id();
    os_complain_from_isolation = isolate();
    os_syscall(SYS_prctl, PR_SET_NAME, thread.work->name);
    thread.work->begin(os_complain_from_isolation);
    for (;;) {
        bool stays = true;
        while (stays && !thread.has_errand)
            stays = thread.work->turn();
        if (!stays)
            thread.has_errand = false; /* one that its sender gave up waiting for */
        if (!stays || !thread.errand) {
            thread.is_counted = false;
            return unused;
        }
        thread.result = thread.errand(thread.argument);
        thread.has_errand = false;
        futex_wake(&thread.has_errand);
    }
}

/* The kernel's figures: a higher `weight` is a lower nice value. Both are negative if unknown. */
struct priority {
    long policy;
    long weight;
};

static struct priority priority_of(int thread_id)
{
    return (struct priority){os_syscall(SYS_sched_getscheduler, thread_id) & ~SCHED_RESET_ON_FORK,
                             os_syscall(SYS_getpriority, PRIO_PROCESS, thread_id)};
}

/* Done by the creator: behind a busy real-time thread on one CPU, the new one would never run.
 * False if it is left below the main thread, which might then wait for it at a lock. */
static bool give_main_priority(int thread_id)
{
    if (os_may(OS_SCHEDULE))
        os_give_noted_cpus(thread_id);
    if (!os_may(OS_READ_PRIORITY))
        return true;
    struct priority wanted = priority_of(os_process_id());
    struct priority given = priority_of(thread_id);
    if (wanted.policy < 0 || wanted.weight < 0 || given.policy < 0 || given.weight < 0)
        return true;
    if (wanted.policy != SCHED_BATCH && wanted.policy != SCHED_IDLE)
        wanted.policy = SCHED_OTHER;
    bool has_weight = given.weight == wanted.weight ||
                      (os_may(OS_SCHEDULE) && os_syscall(SYS_setpriority, PRIO_PROCESS, thread_id,
                                                         NICE_OF_WEIGHT_0 - wanted.weight) == 0);
    bool has_policy = given.policy == wanted.policy ||
                      (os_may(OS_SCHEDULE) && os_syscall(SYS_sched_setscheduler, thread_id,
                                                         wanted.policy, &(int){0}) == 0);
    return (has_weight || given.weight > wanted.weight) &&
           (has_policy || given.policy != SCHED_IDLE);
}

int os_thread_start(const struct os_thread_work *work)
{
    if (os_is_single_threaded())
        os_fence_prepare();
    thread.work = work;
    thread.id = 0;
    thread.has_errand = false;
    doorbell_reset();

    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES + program.tls_bytes);
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = (libc.pthread_create ? libc.pthread_create
                                     : pthread_create)(&thread.handle, &attributes, serve, NULL);
    thread.is_counted = error == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    if (error != 0)
        return -EAGAIN;
    if (give_main_priority(os_thread_id_of(thread.handle)))
        return 0;
    os_thread_stop();
    return -EACCES;
}

void os_thread_await_start(void)
{
    int64_t deadline_ms = os_now_ms() + TRANSITION_DEADLINE_MS;
    while (!thread.id && os_now_ms() < deadline_ms)
        futex_wait_for(&thread.id, 0, TRANSITION_POLL_US);
}

static bool errand_ends_by(int64_t deadline_ms)
{
    while (thread.has_errand && os_now_ms() < deadline_ms)
        futex_wait_for(&thread.has_errand, true, ERRAND_POLL_US);
    return !thread.has_errand;
}

static void send_errand(long (*errand)(const void *), const void *argument)
{
    errand_ends_by(INT64_MAX);
    thread.errand = errand;
    thread.argument = argument;
    thread.has_errand = true;
    doorbell_ring();
}

long os_thread_run(long (*errand)(const void *), const void *argument)
{
    send_errand(errand, argument);
    errand_ends_by(INT64_MAX);
    return thread.result;
}

bool os_thread_try_to_run(long (*errand)(const void *), int64_t patience_ms)
{
    if (thread.has_errand)
        return false;
    send_errand(errand, NULL);
    return errand_ends_by(os_now_ms() + patience_ms);
}

void os_thread_stop(void)
{
    send_errand(NULL, NULL);
    (libc.pthread_join ? libc.pthread_join : pthread_join)(thread.handle, NULL);

    /* The kernel wakes the joiner early on the thread's way out. */
    int64_t deadline_ms = os_now_ms() + TRANSITION_DEADLINE_MS;
    while (os_syscall(SYS_tgkill, os_process_id(), thread.id, 0) == 0 && os_now_ms() < deadline_ms)
        futex_wait_for(&thread.has_errand, true, TRANSITION_POLL_US);
    /* It drops the id just before it unlinks the thread, both under a lock that this call takes. */
    uint64_t pending;
    os_syscall(SYS_rt_sigpending, &pending, sizeof pending);
}

void os_thread_call_on_spare_stack(enum spare_stack stack, void (*function)(void))
{
    LARGE_TABLE static char stacks[SPARE_STACK_COUNT][SPARE_STACK_BYTES];
    /* A handler would run on this small stack, where the program does not expect it. */
    uint64_t signal_mask = os_block_signals();
    os_call_on_stack(function, stacks[stack] + SPARE_STACK_BYTES);
    os_restore_signals(signal_mask);
}

void os_thread_after_fork_in_child(void)
{
    thread.is_counted = false;
}

bool os_thread_is_alone(void)
{
    if (os_is_single_threaded() || !libc.thread_count)
        return os_is_single_threaded();
    bool was_counted = thread.is_counted;
    unsigned count = *libc.thread_count;
    return count == 1 || (count == 2 && was_counted && thread.is_counted);
}

bool os_thread_has_company(void)
{
    return libc.thread_count && !os_thread_is_alone();
}

static long stat_field(const char *state, int field)
{
    for (int i = STATE_FIELD; state && i < field; i++)
        state = strchr(state + 1, ' ');
    return state ? strtol(state, NULL, 10) : 0;
}

void os_thread_follow_if_abandoned(void)
{
    char stat[STAT_BYTES];
    if (!os_may(OS_READ_PROC) || !proc_file_read("/proc/self/stat", stat, sizeof stat))
        return;
    /* The main thread stays in the count, as a zombie. */
    const char *name_end = strrchr(stat, ')');
    const char *state = name_end && name_end[1] ? name_end + 2 : "";
    if (*state != 'Z' || stat_field(state, THREAD_COUNT_FIELD) != 2)
        return;
    long status = stat_field(state, EXIT_CODE_FIELD);
    if (WIFSIGNALED(status))
        os_syscall(SYS_tgkill, os_process_id(), os_thread_id(), SIGKILL);
    os_syscall(SYS_exit_group, WEXITSTATUS(status));
}
