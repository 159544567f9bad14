/* Where jemalloc's interface meets what is libtcm's own. */
#include "tests/e2e/compat/mallctl.h"
#include "tests/support/random.h"

#include <dlfcn.h>

const char *malloc_conf = "muzzy_decay_ms:77,lg_prof_sample:16,no_such_option:1";

static int64_t tunable(const char *name)
{
    int (*get)(const char *, int64_t *, const char **) = dlsym(RTLD_DEFAULT, "tcm_get");
    int64_t value;
    CHECK(get && get(name, &value, NULL) == 0);
    return value;
}

static uint64_t statistic(const char *name)
{
    int (*get)(const char *, uint64_t *) = dlsym(RTLD_DEFAULT, "tcm_stat");
    uint64_t value;
    CHECK(get && get(name, &value) == 0);
    return value;
}

CASE(the_figures_are_libtcms)
{
    void *list = hold(8 * MIB);
    CHECK(statistic("in_use") == fresh("stats.allocated"));
    drop(list);
    CHECK(fresh("stats.arenas.0.tcache_bytes") > 0 && ACT("thread.tcache.flush") == 0);
    CHECK(statistic("thread_cache") == 0);
    unsigned arena = GET(unsigned, "arenas.create");
    CHECK(fresh(indexed("stats.arenas.%u.pactive", arena)) == 0);
}

CASE(decay_is_the_release_delay)
{
    SET(ssize_t, "arenas.dirty_decay_ms", 1234);
    CHECK(tunable("release_delay_ms") == 1234);
    SET(ssize_t, "arena.4096.dirty_decay_ms", INT64_MAX);
    CHECK(GET(ssize_t, "arena.0.dirty_decay_ms") == tunable("release_delay_ms"));
    CHECK(tunable("release_delay_ms") == 7 * 24 * 3600000L);
}

CASE(the_programs_own_options_count)
{
    CHECK(GET(ssize_t, "opt.muzzy_decay_ms") == 77 && GET(ssize_t, "arenas.muzzy_decay_ms") == 77);
}

/* folly takes the first for the sign of jemalloc, and RocksDB needs the second for an arena that
 * stays out of core dumps. Both go on without. */
CASE(what_is_lacking_is_refused)
{
    void *value;
    size_t bytes = sizeof value;
    CHECK(mallctl("thread.allocatedp", &value, &bytes, NULL, 0) == ENOENT);
    CHECK(mallctl("arena.0.extent_hooks", &value, &bytes, NULL, 0) == ENOENT);
    unsigned arena;
    bytes = sizeof arena;
    CHECK(mallctl("arenas.create", &arena, &bytes, &(void *){&value}, sizeof value) == EFAULT);
    CHECK(TRY_SET(unsigned, "tcache.destroy", 5) == EFAULT);
}

CASE(arenas_run_out)
{
    unsigned arena = 0;
    size_t bytes = sizeof arena;
    for (unsigned i = 1; i < 4095; i++)
        CHECK(mallctl("arenas.create", &arena, &bytes, NULL, 0) == 0 && arena == i);
    CHECK(mallctl("arenas.create", &arena, &bytes, NULL, 0) == EAGAIN);
}

CASE(random_mibs_do_no_harm)
{
    uint64_t random = 1;
    size_t found_count = 0;
    for (size_t i = 0; i < 1000000; i++) {
        size_t mib[8], value, bytes = sizeof value;
        for (size_t j = 0; j < LENGTH(mib); j++)
            mib[j] = random_below(&random, random_below(&random, 8) ? 128 : UINT64_MAX);
        int error = mallctlbymib(mib, random_below(&random, 9), &value, &bytes, NULL, 0);
        CHECK(error == 0 || error == ENOENT || error == EINVAL || error == EPERM);
        found_count += error != ENOENT;
    }
    CHECK(found_count > 0);
}

CASE(the_profiler_is_switched_on_late)
{
    CHECK(!GET(bool, "opt.prof") && !GET(bool, "prof.active"));
    SET(bool, "prof.active", true);
    CHECK(tunable("sample_interval_bytes") == 64 << 10);
    void *forgotten = hold(16 * MIB);
    SET(size_t, "prof.reset", 15);
    CHECK(tunable("sample_interval_bytes") == 32 << 10 && GET(size_t, "prof.lg_sample") == 15);
    void *list = hold(32 * MIB);
    SET(const char *, "prof.prefix", "chosen");
    CHECK(ACT("prof.dump") == 0);
    SET(bool, "prof.active", false);
    CHECK(tunable("sample_interval_bytes") == 0);
    SET(const char *, "prof.dump", "named.heap");
    drop(list);
    drop(forgotten);
}

/* Half of it is sampled at the heap's own, longer, interval. */
CASE(the_profiler_joins_sampling_that_has_armed_itself)
{
    void *block = malloc(1024 * MIB);
    void *first = hold(128 * MIB);
    SET(bool, "prof.active", true);
    void *second = hold(128 * MIB);
    SET(const char *, "prof.dump", "named.heap");
    free(block);
    drop(first);
    drop(second);
}

CASE(holds_and_waits)
{
    opaque(hold(20 * MIB));
    pause_for_test();
}
