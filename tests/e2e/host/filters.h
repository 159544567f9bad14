/* seccomp filters, made by libseccomp as most programs' are. Lists end with -1. */
#pragma once

#include "tests/e2e/host/field.h"

#include <seccomp.h>

/* What a program that allocates, and sleeps, needs under glibc's malloc. */
#define GLIBC_CALLS \
    SYS_brk, SYS_mmap, SYS_munmap, SYS_futex, SYS_clock_nanosleep, SYS_write, SYS_exit_group

static inline scmp_filter_ctx make_filter(uint32_t otherwise, uint32_t action, const int *calls)
{
    scmp_filter_ctx filter = seccomp_init(otherwise);
    for (CHECK(filter); *calls >= 0; calls++)
        CHECK(seccomp_rule_add(filter, action, *calls, 0) == 0);
    return filter;
}

#define ALLOW_ONLY(...) make_filter(SCMP_ACT_KILL_PROCESS, SCMP_ACT_ALLOW, (int[]){__VA_ARGS__, -1})
#define ANSWER(action, ...) make_filter(SCMP_ACT_ALLOW, action, (int[]){__VA_ARGS__, -1})

static inline void install(scmp_filter_ctx filter, bool on_all_threads)
{
    CHECK(seccomp_attr_set(filter, SCMP_FLTATR_CTL_TSYNC, on_all_threads) == 0);
    CHECK(seccomp_load(filter) == 0);
}

/* Long enough for an agent, and the slow paths in its absence, to do all that they do. */
static inline void work_for_a_while(void)
{
    for (int i = 0; i < 3; i++) {
        free_all(allocate_all(20 * MIB, i == 1 ? 2 * MIB : 1000));
        free(calloc(1, 40 * MIB));
        usleep(150 * 1000);
    }
}
