/* Usage: stress SECONDS SEED [PAGE_KIB]
 * The seed fixes what each thread does, but not how the threads interleave. */
#include "tests/stress/stress.h"

#include "libclient/heap/footprint.h"
#include "tests/stress/kernel.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

enum {
    LANE_COUNT = 10,
    CHORE_THREAD_COUNT = 2,
    THREAD_COUNT = LANE_COUNT + CHORE_THREAD_COUNT,
    /* So that what the heap does after seconds of rest happens often. */
    CLOCK_SPEED = 20,
    JOLT_INTERVAL_US = 1000,
    CALLS_PER_REFUSAL = 23,
};

atomic_bool stress_is_lean;
_Atomic uint64_t stress_operation_count;

static atomic_bool is_over;
static _Atomic uint64_t worker_count;
static _Atomic uint64_t round_count;
static pthread_key_t late_key;

bool kernel_should_refuse(long number)
{
    static _Atomic uint64_t call_count;
    (void)number;
    if (!load_relaxed(stress_is_lean) || load_relaxed(is_over))
        return false;
    /* Two in a row defeat a retry. */
    return atomic_fetch_add_explicit(&call_count, 1, memory_order_relaxed) % CALLS_PER_REFUSAL < 2;
}

/* Stops a thread at a random instruction, which widens races that few CPUs would seldom hit. */
static void jolt(int signal_number)
{
    (void)signal_number;
    int saved_errno = errno;
    nanosleep(&(struct timespec){.tv_nsec = 200000}, NULL);
    errno = saved_errno;
}

static void start_jolts(void)
{
    sigset_t alarm_only;
    sigemptyset(&alarm_only);
    sigaddset(&alarm_only, SIGALRM);
    pthread_sigmask(SIG_BLOCK, &alarm_only, NULL);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = jolt, .sa_flags = SA_RESTART}, NULL);
    struct timeval interval = {.tv_usec = JOLT_INTERVAL_US};
    setitimer(ITIMER_REAL, &(struct itimerval){interval, interval}, NULL);
}

/* Runs after the heap's own destructor, whose key is older. */
static void work_late(void *random)
{
    work_for(random, 50);
}

static void *run_worker(void *random)
{
    if (random_below(random, 4) == 0)
        pthread_setspecific(late_key, random);
    work_for(random, (size_t)1 << random_below(random, 17));
    return NULL;
}

static void *run_lane(void *random)
{
    do {
        pthread_t worker;
        CHECK(pthread_create(&worker, NULL, run_worker, random) == 0);
        pthread_join(worker, NULL);
        atomic_fetch_add_explicit(&worker_count, 1, memory_order_relaxed);
    } while (!load_relaxed(is_over));
    return NULL;
}

static void *run_chores(void *random)
{
    do {
        chores_do_round(random);
        atomic_fetch_add_explicit(&round_count, 1, memory_order_relaxed);
    } while (!load_relaxed(is_over));
    return NULL;
}

static void sleep_for_half_of(long seconds)
{
    nanosleep(&(struct timespec){seconds / 2, seconds % 2 * 500000000}, NULL);
}

static void check_that_nothing_is_lost(void)
{
    CHECK_HEAP();
    work_empty_mailboxes();
    reset_tunables();
    housekeeping_release_all();
    CHECK_HEAP();
    CHECK(statistic(STAT_THREADS) == 1 && statistic(STAT_THREAD_CACHE_CLAIMED) == 0);
    CHECK(footprint_bytes() == statistic(STAT_PAGE_HEAP_FREE));
    CHECK(footprint_bytes() == 0 || os_page_bytes() > PAGE_BYTES);
}

int main(int count, char *arguments[])
{
    if (count < 3) {
        fprintf(stderr, "usage: %s SECONDS SEED [PAGE_KIB]\n", arguments[0]);
        return 2;
    }
    long seconds = strtol(arguments[1], NULL, 0);
    uint64_t seed = strtoull(arguments[2], NULL, 0);
    kernel_page_bytes = count > 3 ? KIBIBYTES(strtoul(arguments[3], NULL, 0)) : 0;
    kernel_clock_speed = CLOCK_SPEED;
    printf("%s: seed %" PRIu64 ", %zu KiB pages\n", arguments[0], seed, os_page_bytes() >> 10);
    fflush(stdout);

    deallocate(allocate(1));
    pthread_key_create(&late_key, work_late);
    pthread_t threads[THREAD_COUNT];
    uint64_t randoms[THREAD_COUNT];
    for (size_t i = 0; i < THREAD_COUNT; i++) {
        randoms[i] = random_below(&seed, UINT64_MAX);
        CHECK(pthread_create(&threads[i], NULL, i < LANE_COUNT ? run_lane : run_chores,
                             &randoms[i]) == 0);
    }
    start_jolts();
    sleep_for_half_of(seconds);
    stress_is_lean = true;
    sleep_for_half_of(seconds);
    is_over = true;
    for (size_t i = 0; i < THREAD_COUNT; i++)
        pthread_join(threads[i], NULL);

    check_that_nothing_is_lost();
    printf("  passed: %" PRIu64 " operations, %" PRIu64 " threads, %" PRIu64
           " rounds of chores, %" PRIu64 " failed allocations\n",
           (uint64_t)stress_operation_count, (uint64_t)worker_count, (uint64_t)round_count,
           statistic(STAT_FAILED_ALLOCATIONS));
    return 0;
}
