/* Usage: stress SECONDS SEED [PAGE_KIB]
 * The seed fixes what each thread does, but not how the threads interleave. */
#include "tests/stress/stress.h"

#include "libclient/heap/footprint.h"
#include "libclient/profile/sample_store.h"
#include "tests/stress/fake_tcmd.h"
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
    MAX_CROWD_MS = 2000,
    /* A short run goes on until chance has shown tcmd everything. */
    MAX_EXTRA_CYCLE_COUNT = 40,
    EXTRA_CROWD_MS = 300,
};

atomic_bool stress_is_lean;
_Atomic uint64_t stress_operation_count;

static const char *const sighting_names[SIGHTING_COUNT] = {
    [SEEN_WINDOW] = "windows",
    [SEEN_RENEWED_WINDOW] = "renewed windows",
    [SEEN_OBEDIENCE_WITH_AGENT] = "orders obeyed with the agent",
    [SEEN_OBEDIENCE_WITHOUT_AGENT] = "orders obeyed without it",
    [SEEN_AGENT_FOR_THREADS] = "agents for threads",
    [SEEN_AGENT_FOR_IDLE_MEMORY] = "agents for idle memory",
    [SEEN_AGENT_FOR_SAMPLING] = "agents for sampling",
    [SEEN_AGENT_END] = "agents ended",
    [SEEN_APPLIED_COMMAND] = "commands applied",
    [SEEN_SAMPLED_STACK] = "sampled stacks",
};

static atomic_bool is_over;
static atomic_bool is_crowded;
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

static void mask_jolts(int how)
{
    sigset_t alarm_only;
    sigemptyset(&alarm_only);
    sigaddset(&alarm_only, SIGALRM);
    pthread_sigmask(how, &alarm_only, NULL);
}

static void start_jolts(void)
{
    mask_jolts(SIG_BLOCK);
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
    mask_jolts(SIG_UNBLOCK);
    do {
        pthread_t worker;
        CHECK(pthread_create(&worker, NULL, run_worker, random) == 0);
        pthread_join(worker, NULL);
        atomic_fetch_add_explicit(&worker_count, 1, memory_order_relaxed);
    } while (load_relaxed(is_crowded));
    return NULL;
}

static void *run_chores(void *random)
{
    mask_jolts(SIG_UNBLOCK);
    do {
        chores_do_round(random);
        atomic_fetch_add_explicit(&round_count, 1, memory_order_relaxed);
    } while (load_relaxed(is_crowded));
    return NULL;
}

static void run_crowd(uint64_t *random, long duration_ms)
{
    pthread_t threads[THREAD_COUNT];
    uint64_t randoms[THREAD_COUNT];
    is_crowded = true;
    fake_tcmd->is_calm = false;
    for (size_t i = 0; i < THREAD_COUNT; i++) {
        randoms[i] = random_below(random, UINT64_MAX);
        CHECK(pthread_create(&threads[i], NULL, i < LANE_COUNT ? run_lane : run_chores,
                             &randoms[i]) == 0);
    }
    nanosleep(&(struct timespec){duration_ms / 1000, duration_ms % 1000 * 1000000}, NULL);
    is_crowded = false;
    for (size_t i = 0; i < THREAD_COUNT; i++)
        pthread_join(threads[i], NULL);
}

static void run_cycle(uint64_t *random, long crowd_ms)
{
    run_crowd(random, crowd_ms);
    solitude_lose_agent();
    uint64_t own_random = random_below(random, UINT64_MAX);
    solitude_earn_agent(&own_random);
}

static long real_time_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void run_cycles(uint64_t *random, long duration_ms)
{
    long end_ms = real_time_ms() + duration_ms;
    for (long left_ms = duration_ms; left_ms > 0; left_ms = end_ms - real_time_ms())
        run_cycle(random, left_ms < MAX_CROWD_MS ? left_ms : MAX_CROWD_MS);
}

/* The name of something that tcmd has not seen yet, or NULL. */
static const char *unseen(void)
{
    for (enum sighting sighting = 0; sighting < SIGHTING_COUNT; sighting++)
        if (fake_tcmd->counts[sighting] == 0)
            return sighting_names[sighting];
    return NULL;
}

static void run_until_all_is_seen(uint64_t *random)
{
    for (size_t count = 0; unseen() && count < MAX_EXTRA_CYCLE_COUNT; count++)
        run_cycle(random, EXTRA_CROWD_MS);
    const char *name = unseen();
    if (name)
        fprintf(stderr, "tcmd has seen no %s\n", name);
    CHECK(!name);
}

static void check_that_nothing_is_lost(void)
{
    CHECK_HEAP();
    work_empty_mailboxes();
    solitude_lose_agent();
    fake_tcmd_stop();
    struct sample_totals samples = sample_store_totals();
    CHECK(samples.next_sequence > 0 && samples.live_count == 0 && samples.padding_bytes == 0);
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

    fake_tcmd_start(random_below(&seed, UINT64_MAX));
    calls_attach();
    calls_free(calls_allocate(0, 1, false));
    pthread_key_create(&late_key, work_late);
    start_jolts();
    run_cycles(&seed, seconds * 500);
    stress_is_lean = true;
    fake_tcmd->may_limit = true;
    run_cycles(&seed, seconds * 500);
    run_until_all_is_seen(&seed);
    is_over = true;

    check_that_nothing_is_lost();
    printf("  passed: %" PRIu64 " operations, %" PRIu64 " threads, %" PRIu64
           " rounds of chores, %" PRIu64 " failed allocations, %" PRIu64 " samples\n",
           (uint64_t)stress_operation_count, (uint64_t)worker_count, (uint64_t)round_count,
           statistic(STAT_FAILED_ALLOCATIONS), sample_store_totals().next_sequence);
    for (enum sighting sighting = 0; sighting < SIGHTING_COUNT; sighting++)
        printf("%s %" PRIu64 " %s", sighting ? "," : "  tcmd saw",
               (uint64_t)fake_tcmd->counts[sighting], sighting_names[sighting]);
    printf("\n");
    return 0;
}
