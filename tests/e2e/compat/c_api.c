/* tcm.h, and the C23 calls that glibc 2.36 lacks. */
#include "tests/e2e/cases.h"

#include <errno.h>
#include <malloc.h>
#include <sys/mman.h>
#include <tcm.h>

void free_sized(void *pointer, size_t bytes);
void free_aligned_sized(void *pointer, size_t alignment, size_t bytes);

static uint64_t stat_of(const char *name)
{
    uint64_t value;
    CHECK(tcm_stat(name, &value) == 0);
    return value;
}

static int has_setting(const char *name, int64_t value, const char *source)
{
    int64_t found_value;
    const char *found_source;
    return tcm_get(name, &found_value, &found_source) == 0 && found_value == value &&
           strcmp(found_source, source) == 0;
}

CASE(statistics_and_release)
{
    CHECK(strcmp(tcm_version(), TCM_VERSION) == 0);
    CHECK(tcm_set("release_delay_ms", "-1") == 0);
    uint64_t before_bytes = stat_of("in_use");
    void *block = memset(malloc(20 * MIB), 1, 20 * MIB);
    uint64_t first;
    size_t count = tcm_stats(&first, 1);
    CHECK(strcmp(tcm_stat_name(0), "in_use") == 0 && first - before_bytes - 20 * MIB < 4 * KIB);
    CHECK(tcm_stat_name(count - 1) && !tcm_stat_name(count));
    CHECK(tcm_stat("nonsense", &first) == -ENOENT);
    free(block);
    /* That earns the agent, and making a thread takes a little of the block's memory. */
    CHECK(tcm_release() >= 20 * MIB - 256 * KIB && stat_of("rss") < 10 * MIB);
    CHECK(malloc_trim(0) == 0);
}

CASE(tunables_show_their_value_and_source)
{
    const char *name = "hard_limit_bytes";
    CHECK(has_setting(name, 0, "default"));
    CHECK(tcm_set(name, "16M") == 0 && has_setting(name, 16 * MIB, "program"));
    CHECK(!malloc(32 * MIB) && errno == ENOMEM);
    CHECK(tcm_set(name, "much") == -EINVAL && tcm_set(name, "-5") == -ERANGE);
    CHECK(tcm_set("nonsense", "1") == -ENOENT && has_setting(name, 16 * MIB, "program"));
    CHECK(tcm_unset(name) == 0 && has_setting(name, 0, "default") && malloc(32 * MIB));
}

CASE(free_keeps_errno_when_the_kernel_refuses_a_release)
{
    CHECK(tcm_set("release_delay_ms", "0") == 0);
    /* Its neighbour keeps it from being unmapped instead. */
    char *block = aligned_alloc(16 * KIB, 100 * KIB);
    CHECK(aligned_alloc(16 * KIB, 100 * KIB));
    CHECK(mlock(block + 50 * KIB, 1) == 0);
    errno = EDOM;
    free(block);
    CHECK(errno == EDOM && stat_of("page_heap_free") > 0);
}

CASE(sized_frees_free)
{
    uint64_t before_bytes = stat_of("in_use");
    free_sized(realloc(malloc(100), 70), 70);
    free_aligned_sized(aligned_alloc(4096, 100), 4096, 100);
    free_sized(NULL, 0);
    CHECK(stat_of("in_use") <= before_bytes + 200);
}

/* As Ceph calls ReleaseFreeMemory, which is the same. */
CASE(a_periodic_trim_spares_caches_and_huge_pages)
{
    static void *held[100000];
    CHECK(tcm_set("release_delay_ms", "-1") == 0);
    for (size_t i = 0; i < LENGTH(held); i++)
        held[i] = memset(malloc(1024), 1, 1024);
    void *block = memset(malloc(32 * MIB), 1, 32 * MIB);
    malloc_trim(0);

    free(block);
    for (size_t i = 0; i < LENGTH(held); i++)
        if (i % 4000 < 200)
            free(held[i]);
    size_t before_bytes = rss_bytes();
    CHECK(malloc_trim(0) == 1 && rss_bytes() + 26 * MIB < before_bytes);
    CHECK(stat_of("thread_cache") > 0);
    CHECK(stat_of("huge_page_bytes") == 0 || stat_of("page_heap_free") > 0);
}

CASE(print_settings)
{
    for (size_t i = 0; tcm_tunable_name(i); i++) {
        int64_t value;
        const char *source;
        CHECK(tcm_get(tcm_tunable_name(i), &value, &source) == 0);
        printf("%s %lld %s\n", tcm_tunable_name(i), (long long)value, source);
    }
}

CASE(wait_to_be_seen)
{
    pause_for_test();
}
