/* glibc's calls that inspect its malloc. glibc's own malloc passes every case. */
#include "tests/e2e/cases.h"

#include <errno.h>
#include <malloc.h>

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

enum {
    COUNT = 40000,
    BYTES = 1024
};
static void *held[COUNT];

static void fill(void)
{
    for (size_t i = 0; i < COUNT; i++)
        held[i] = memset(malloc(BYTES), 1, BYTES);
}

static size_t in_use_bytes(void)
{
    struct mallinfo2 info = mallinfo2();
    CHECK(info.arena == info.uordblks + info.fordblks && info.fsmblks <= info.fordblks);
    return info.uordblks + info.hblkhd;
}

CASE(mallinfo_follows_the_program)
{
    size_t before_bytes = in_use_bytes();
    fill();
    void *block = malloc(50 * MIB);
    size_t added_bytes = in_use_bytes() - before_bytes;
    CHECK(added_bytes >= COUNT * BYTES + 50 * MIB && added_bytes < COUNT * BYTES + 52 * MIB);
    CHECK((size_t)mallinfo().uordblks == mallinfo2().uordblks);
    free(block);
    for (size_t i = 0; i < COUNT; i++)
        free(held[i]);
    CHECK(in_use_bytes() < before_bytes + 64 * KIB);
}

CASE(malloc_trim_lowers_rss_each_time)
{
    for (int round = 0; round < 3; round++) {
        fill();
        size_t full_bytes = rss_bytes();
        /* In a scattered order, so that whatever a cache keeps pins many pages. */
        for (size_t i = 1; i < COUNT; i++)
            free(held[i * 7919 % COUNT - 1]);
        CHECK(malloc_trim(0) == 1);
        CHECK(rss_bytes() + COUNT * BYTES * 9 / 10 < full_bytes);
    }
}

CASE(mallopt_takes_any_key)
{
    CHECK(mallopt(M_ARENA_MAX, 2) == 1 && mallopt(M_TRIM_THRESHOLD, 1 << 20) == 1);
    CHECK(mallopt(1234, 1) == 1 && malloc(100));
    CHECK(mallopt(M_MXFAST, 160) == 1 && mallopt(M_MXFAST, 161) == 0);
}

CASE(reports)
{
    fill();
    for (size_t i = 0; i < COUNT; i += 2)
        free(held[i]);
    CHECK(malloc_info(1, stdout) == EINVAL && malloc_info(0, stdout) == 0);
    malloc_stats();
}
