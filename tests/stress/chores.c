#include "libclient/heap/footprint.h"
#include "libclient/os/process.h"
#include "tests/stress/stress.h"
#include "tests/stress/values.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static void change_tunables(uint64_t *random)
{
    struct settings_change change = {.source = SOURCE_PROGRAM, .unset_mask = ~0U};
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++)
        if (random_below(random, 4) == 0 && (id != TUNABLE_HARD_LIMIT_BYTES || stress_is_lean))
            settings_change_set(&change, id, random_value(random, id, footprint_bytes()));
    housekeeping_retune(&change);
}

static void release(uint64_t *random)
{
    uint64_t dice = random_below(random, 4);
    if (dice == 0)
        housekeeping_release_all();
    else if (dice == 1)
        housekeeping_make_room(1);
    else
        housekeeping_release_pages(random_below(random, MEBIBYTES(16)),
                                   dice == 2 ? OS_HUGE_PAGE_BYTES : 0);
}

static void keep_time(uint64_t *random)
{
    housekeeping_set_attended(random_below(random, 2));
    housekeeping_tick(os_now_ms());
}

static void divert(uint64_t *random)
{
    housekeeping_divert(DIVERT_FOR_NEW_HOOKS, random_below(random, 8) == 0);
    housekeeping_divert(DIVERT_FOR_DELETE_HOOKS, random_below(random, 8) == 0);
}

/* The figures of a busy heap are not exact, but none may wrap. */
static void take_census(uint64_t *random)
{
    for (size_t round = 0; round < 20; round++) {
        housekeeping_count_releasable();
        uint64_t stats[STAT_COUNT];
        census_stats(stats);
        for (enum stat_id id = 0; id < STAT_COUNT; id++)
            CHECK(stats[id] < 1ULL << 56);
        struct class_census classes[CLASS_COUNT];
        census_classes(classes);
        for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++)
            CHECK((classes[class_id].central_cache_count | classes[class_id].thread_cache_count |
                   classes[class_id].in_use_count) < UINT32_MAX);
    }
    struct thread_census threads[4];
    CHECK(census_threads(threads, 1 + random_below(random, 4)) <= 4);
}

static void validate(uint64_t *random)
{
    (void)random;
    CHECK_HEAP();
}

/* The work on either side of the fork stands for a program's own fork handlers. */
static void fork_and_work(uint64_t *random)
{
    calls_before_fork();
    work_for(random, 20);
    pid_t child = fork();
    CHECK(child >= 0);
    work_for(random, 20);
    calls_after_fork(child == 0);
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        CHECK_HEAP();
        work_for(random, 500);
        housekeeping_release_all();
        CHECK(statistic(STAT_THREADS) <= 1 && statistic(STAT_THREAD_CACHE) == 0);
        CHECK_HEAP();
        _exit(0);
    }
    int status = 0;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void use_own_cache(uint64_t *random)
{
    work_for(random, 200);
    if (random_below(random, 2))
        cache_registry_empty_own();
}

static void replace_agent(uint64_t *random)
{
    if (random_below(random, 4) == 0)
        calls_replace_agent();
}

void chores_do_round(uint64_t *random)
{
    void (*chores[])(uint64_t *) = {
        change_tunables, change_tunables, change_tunables, release,     keep_time,
        keep_time,       keep_time,       divert,          take_census, validate,
        fork_and_work,   use_own_cache,   replace_agent,
    };
    for (size_t count = sizeof chores / sizeof *chores; count > 0; count--) {
        size_t chosen = random_below(random, count);
        chores[chosen](random);
        chores[chosen] = chores[count - 1];
        usleep((useconds_t)random_below(random, 20000));
    }
}
