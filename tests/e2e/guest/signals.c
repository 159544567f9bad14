/* A program with one thread does in its signal handlers what it gets away with under glibc. The
 * timer is quick, so that many signals land inside the allocator. */
#include "tests/e2e/host/field.h"

#include "proto/window.h"

#include <setjmp.h>
#include <sys/time.h>

enum {
    SLOT_COUNT = 32,
    SIGNAL_COUNT = 300,
};

static volatile sig_atomic_t handled_count;
static void (*on_tick)(void);

static void arm(long delay_us)
{
    setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {0, delay_us}}, NULL);
}

static void tick(int number)
{
    (void)number;
    int saved_errno = errno;
    handled_count++;
    on_tick();
    arm(100 + handled_count % 7 * 50);
    errno = saved_errno;
}

static void start_ticking(void (*handler)(void), long delay_us)
{
    on_tick = handler;
    CHECK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = tick, .sa_flags = SA_RESTART}, 0) ==
          0);
    arm(delay_us);
}

/* Blocks have no fast path, so a handler always interrupts a slow one. */
static void swap_a_block(void)
{
    static char *slots[SLOT_COUNT];
    static size_t turn;
    size_t index = turn++ * 7 % SLOT_COUNT;
    char *old = slots[index];
    slots[index] = NULL;
    CHECK(!old || *old == (char)index);
    free(old);
    slots[index] = memset(malloc(300 * KIB + turn % 97 * KIB), (int)index, 1);
}

static void swap_blocks_under(void (*handler)(void))
{
    wait_for_agent();
    start_ticking(handler, 100);
    while (handled_count < SIGNAL_COUNT)
        swap_a_block();
    signal(SIGALRM, SIG_IGN);
}

static void serve_and_exit(void)
{
    churn(256 * KIB);
    char *text = realloc(strdup("worker"), 400 * KIB);
    CHECK(strcmp(text, "worker") == 0 && is_filled(calloc(1, 5000), 0, 5000));
    free(text);
    _exit(0);
}

static void fork_a_worker(void)
{
    pid_t child = fork();
    if (child == 0)
        serve_and_exit();
    CHECK(wait_status(child) == 0);
}

CASE(handler_forks_a_worker_that_never_returns)
{
    swap_blocks_under(fork_a_worker);
}

static volatile sig_atomic_t is_child;

static void fork_and_return(void)
{
    pid_t child = is_child ? 0 : fork();
    is_child = child == 0;
    CHECK(is_child || wait_status(child) == 0);
}

CASE(handler_forks_a_worker_that_returns)
{
    wait_for_agent();
    start_ticking(fork_and_return, 100);
    while (!is_child && handled_count < SIGNAL_COUNT)
        swap_a_block();
    signal(SIGALRM, SIG_IGN);
    for (int i = 0; i < 2 * SLOT_COUNT; i++)
        swap_a_block();
    if (is_child)
        serve_and_exit();
}

static struct window *window;

static void order_a_release_and_fork(void)
{
    if (window) {
        window->orders.wants_release = true;
        window->orders_sequence += 2;
    }
    pid_t child = fork();
    if (child == 0)
        _exit(0);
    CHECK(wait_status(child) == 0);
}

/* The fork obeys waiting orders, while the interrupted call has read its list and not written it.
 */
CASE(handler_forks_on_a_fast_path_while_a_release_waits)
{
    wait_for_agent();
    const char *line = strstr(read_text("/proc/self/maps"), "tcm-window");
    while (line && line[-1] != '\n')
        line--;
    window = line ? (void *)strtoul(line, NULL, 16) : NULL;
    start_ticking(order_a_release_and_fork, 100);
    while (handled_count < SIGNAL_COUNT) {
        long *objects[SLOT_COUNT];
        for (long i = 0; i < SLOT_COUNT; i++)
            *(objects[i] = malloc(48)) = i;
        for (long i = 0; i < SLOT_COUNT; i++) {
            CHECK(*objects[i] == i);
            free(objects[i]);
        }
    }
    signal(SIGALRM, SIG_IGN);
}

static void use_the_heap(void)
{
    static char *kept;
    CHECK(!kept || is_filled(kept, 7, 1000));
    kept = memset(realloc(kept, 300 * KIB + handled_count % 5 * 200 * KIB), 7, 1000);
    free(aligned_alloc(4 * KIB, 400 * KIB));
}

CASE(handler_allocates_and_frees)
{
    swap_blocks_under(use_the_heap);
    CHECK(anonymous_bytes() < 32 * MIB);
}

static void *last_words;

static void clean_up(void)
{
    free_all(last_words);
    churn(MIB);
}

static void exit_now(void)
{
    exit(0);
}

CASE(handler_exits_and_an_exit_handler_frees)
{
    for (long run = 0; run < 30; run++) {
        pid_t child = fork();
        if (child == 0) {
            last_words = allocate_all(2 * MIB, run % 2 ? 100 : 512 * KIB);
            atexit(clean_up);
            /* This earns the agent. */
            free_all(allocate_all(12 * MIB, MIB));
            start_ticking(exit_now, 500 + 37 * run);
            for (;;)
                run % 3 ? swap_a_block() : churn(MIB);
        }
        CHECK(wait_status(child) == 0);
    }
}

static pthread_t worker;
static pthread_barrier_t meeting;

static void *wait_to_be_joined(void *unused)
{
    allocate_once();
    pthread_barrier_wait(&meeting);
    pthread_barrier_wait(&meeting);
    return unused;
}

static void join_worker(void)
{
    pthread_barrier_wait(&meeting);
    join(worker);
}

/* As the destructor of a static thread pool does. */
CASE(handler_exits_and_an_exit_handler_joins_a_thread)
{
    for (long run = 0; run < 6; run++) {
        pid_t child = fork();
        if (child == 0) {
            allocate_once();
            pthread_barrier_init(&meeting, NULL, 2);
            worker = start_thread(wait_to_be_joined, NULL);
            pthread_barrier_wait(&meeting);
            atexit(join_worker);
            start_ticking(exit_now, 20000 + 37 * run);
            for (;;)
                free(malloc(300 * KIB));
        }
        CHECK(wait_status(child) == 0);
    }
}

static sigjmp_buf timeout;

static void jump_out(void)
{
    siglongjmp(timeout, 1);
}

/* As an old-fashioned time limit does. */
CASE(handler_jumps_out)
{
    if (sigsetjmp(timeout, true) == 0) {
        start_ticking(jump_out, 2000);
        for (;;)
            swap_a_block();
    }
    for (int i = 0; i < 40; i++)
        churn(2 * MIB);
    CHECK(anonymous_bytes() < 32 * MIB);
}
