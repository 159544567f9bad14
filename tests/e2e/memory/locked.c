/* mlockall makes every mapped page resident, and makes the kernel refuse MADV_DONTNEED. */
#include "tests/e2e/memory/subject.h"

#define BURST_BYTES (64 * MIB)
#define KEPT_BYTES (16 * MIB)

static void lock_all(void)
{
    CHECK(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
}

static void burst(size_t bytes)
{
    free_all(allocate_all(count_for(BURST_BYTES, bytes) * bytes, bytes));
}

CASE(tiny_process_locks_itself)
{
    size_t bytes = begin(), default_limit_bytes = 8 * MIB;
    struct rlimit limit = {default_limit_bytes, default_limit_bytes};
    CHECK(setrlimit(RLIMIT_MEMLOCK, &limit) == 0);
    /* The limit does not bind root. */
    CHECK(geteuid() != 0 || setuid(NOBODY) == 0);

    touch(must(malloc(bytes)), bytes);
    CHECK_AT_MOST(status_bytes("VmSize:"), default_limit_bytes);
    lock_all();
    touch(must(malloc(bytes)), bytes);
}

CASE(locked_burst_is_given_back)
{
    size_t bytes = begin();
    lock_all();
    set_baseline();
    burst(bytes);
    WAIT_FOR_AT_MOST(held_bytes(), KEPT_BYTES);
    CHECK(is_filled(must(calloc(1, bytes)), 0, bytes));
}

CASE(locking_does_not_bring_a_burst_back)
{
    size_t bytes = begin();
    burst(bytes);
    WAIT_FOR_AT_MOST(committed_bytes(), KEPT_BYTES);
    size_t mapped_before_bytes = baseline.writable_bytes;
    lock_all();
    CHECK_AT_MOST(anonymous_bytes(), mapped_before_bytes + KEPT_BYTES);
}
