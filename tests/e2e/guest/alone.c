/* When a process has the agent thread, with tcmd up and default settings. */
#include "tests/e2e/host/field.h"

#include "libclient/os/single_threaded.h"

#include "libclient/os/syscall.h"

#include <dlfcn.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

static bool is_alone(void)
{
    return status_number("Threads:") == 1;
}

/* As a foreign-function interface finds it, past every interposer. It needs one thread. */
static bool libc_can_unshare(void)
{
    int (*own_unshare)(int) = dlsym(dlopen("libc.so.6", RTLD_NOW), "unshare");
    return own_unshare(CLONE_THREAD) == 0;
}

static bool has_window(void)
{
    return strstr(read_text("/proc/self/maps"), "tcm-window");
}

static void free_a_burst(size_t piece_bytes)
{
    free_all(allocate_all(40 * MIB, piece_bytes));
}

CASE(a_large_heap_in_use_earns_no_thread)
{
    allocate_all(60 * MIB, 1000);
    allocate_all(60 * MIB, MIB);
    for (int i = 0; i < 10; i++)
        churn(MIB);
    CHECK(has_window() && is_alone() && os_is_single_threaded() && libc_can_unshare());
}

CASE(a_burst_is_given_back_by_a_thread_that_then_ends)
{
    for (size_t piece_bytes = 48; piece_bytes < 4 * MIB; piece_bytes *= 9) {
        free_a_burst(piece_bytes);
        WAIT_UNTIL(anonymous_bytes() < 4 * MIB && is_alone());
    }
    CHECK(libc_can_unshare());
}

static void *meet_twice(void *barrier)
{
    allocate_once();
    pthread_barrier_wait(barrier);
    pthread_barrier_wait(barrier);
    return NULL;
}

CASE(a_program_is_alone_once_it_has_joined_its_threads)
{
    for (unsigned count = 1; count <= 8; count++) {
        pthread_t threads[8];
        pthread_barrier_t barrier;
        pthread_barrier_init(&barrier, NULL, count + 1);
        for (unsigned i = 0; i < count; i++)
            threads[i] = start_thread(meet_twice, &barrier);
        pthread_barrier_wait(&barrier);
        CHECK(status_number("Threads:") == count + 2);
        pthread_barrier_wait(&barrier);
        for (unsigned i = 0; i < count; i++)
            join(threads[i]);
        CHECK(agent_id() == 0);
        WAIT_UNTIL(is_alone());
    }
}

static void check_child_is_alone(void)
{
    CHECK(!has_window());
    churn(MIB);
    CHECK(has_window() && is_alone());
}

CASE(a_child_has_its_own_window_and_not_its_parents_thread)
{
    free_a_burst(1000);
    CHECK(!is_alone());
    in_child(check_child_is_alone);
}

static void check_holds_little(void)
{
    CHECK(anonymous_bytes() < 10 * MIB);
}

/* It may be a daemon, which sleeps and never allocates. */
CASE(a_child_does_not_inherit_a_freed_burst)
{
    for (size_t piece_bytes = 48; piece_bytes < 4 * MIB; piece_bytes *= 9) {
        free_a_burst(piece_bytes);
        in_child(check_holds_little);
    }
}

static void fork_a_worker_and_check_window(void)
{
    in_child(allocate_once);
    CHECK(has_window());
}

CASE(a_master_that_only_forks_has_a_window)
{
    allocate_once();
    in_child(fork_a_worker_and_check_window);
}

static void *meet_without_allocating(void *barrier)
{
    pthread_barrier_wait(barrier);
    return NULL;
}

/* As Redis's do. glibc is locking already, so the agent costs nothing more. */
CASE(a_thread_that_never_allocates_earns_the_agent)
{
    pthread_barrier_t barrier;
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t thread = start_thread(meet_without_allocating, &barrier);
    free(malloc(MIB));
    WAIT_UNTIL(agent_id());
    pthread_barrier_wait(&barrier);
    join(thread);
    WAIT_UNTIL(is_alone());
}

CASE(a_child_that_nobody_saw_made_has_no_window)
{
    allocate_once();
    CHECK(has_window());
    pid_t child = (pid_t)os_syscall(SYS_clone, SIGCHLD);
    if (child == 0) {
        churn(MIB);
        _exit(has_window());
    }
    CHECK(wait_status(child) == 0);
}

static char *own_pages[64];

static void check_own_pages(void)
{
    for (size_t i = 0; i < LENGTH(own_pages); i++)
        CHECK(is_filled(own_pages[i], 7, 4 * KIB));
}

CASE(such_a_child_may_map_where_the_window_was)
{
    allocate_once();
    pid_t child = (pid_t)os_syscall(SYS_clone, SIGCHLD);
    if (child == 0) {
        for (size_t i = 0; i < LENGTH(own_pages); i++)
            own_pages[i] = memset(
                mmap(NULL, 4 * KIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 7,
                4 * KIB);
        in_child(check_own_pages);
        _exit(0);
    }
    CHECK(wait_status(child) == 0);
}

static void drop(void *list)
{
    free_all(list);
}

static void *leave_a_burst_to_the_key(void *key)
{
    CHECK(pthread_setspecific(*(pthread_key_t *)key, allocate_all(40 * MIB, 1000)) == 0);
    return NULL;
}

CASE(a_burst_that_a_threads_destructor_frees_is_given_back)
{
    allocate_once();
    pthread_key_t key;
    CHECK(pthread_key_create(&key, drop) == 0);
    join(start_thread(leave_a_burst_to_the_key, &key));
    WAIT_UNTIL(anonymous_bytes() < 4 * MIB && is_alone());
}

static void allocate_without_files(void)
{
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){0}) == 0);
    churn(MIB);
    CHECK(!has_window());
}

CASE(a_limit_on_file_size_raises_no_signal)
{
    in_child(allocate_without_files);
}

CASE(a_filter_that_nobody_saw_installed_gets_no_thread)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone3, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_socket, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    struct sock_fprog filter = {LENGTH(steps), steps};
    allocate_once();
    CHECK(os_syscall(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1) == 0);
    CHECK(os_syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &filter) == 0);
    in_child(allocate_once);
    free_a_burst(1000);
    CHECK(is_alone());
    check_holds_little();
}

static void *allocate_at_lowest_priority(void *barrier)
{
    CHECK(setpriority(PRIO_PROCESS, (id_t)gettid(), 19) == 0);
    CHECK(sched_setscheduler(0, SCHED_IDLE, &(struct sched_param){0}) == 0);
    return meet_twice(barrier);
}

static void check_agent_has_our_priority(void)
{
    pthread_barrier_t barrier;
    pthread_barrier_init(&barrier, NULL, 2);
    start_thread(allocate_at_lowest_priority, &barrier);
    pthread_barrier_wait(&barrier);
    /* Without the privilege to raise it, the worker leaves the start to us. */
    free(malloc(MIB));
    WAIT_UNTIL(agent_id());
    CHECK(sched_getscheduler(agent_id()) == sched_getscheduler(0));
    CHECK(getpriority(PRIO_PROCESS, (id_t)agent_id()) == getpriority(PRIO_PROCESS, 0));
}

CASE(the_agent_has_the_main_threads_priority)
{
    in_child(check_agent_has_our_priority);
    CHECK(geteuid() != 0 || setuid(NOBODY) == 0);
    in_child(check_agent_has_our_priority);
}
