#include "libclient/profile/backtrace.h"

#include "libclient/heap/terms.h"
#include "libclient/os/memory.h"
#include "libclient/profile/unwind.h"

#define BUFFER_BYTES KIBIBYTES(2)
#define POOL_BYTES (64 * BUFFER_BYTES)

_Static_assert(MAX_STACK_DEPTH * sizeof(uintptr_t) <= BUFFER_BYTES, "the deepest stack fits");

static _Atomic uint64_t loans;
static _Atomic uintptr_t pool;

static bool has_pool(void)
{
    uintptr_t mapped = pool ? 0 : os_map(POOL_BYTES);
    if (mapped && !atomic_compare_exchange_strong(&pool, &(uintptr_t){0}, mapped))
        os_unmap(mapped, POOL_BYTES);
    return pool != 0;
}

struct backtrace backtrace_take_into(uintptr_t buffer[MAX_STACK_DEPTH])
{
    size_t depth = unwind_stack(buffer, MAX_STACK_DEPTH);
    size_t own_count = unwind_count_own(buffer, depth);
    return (struct backtrace){buffer + own_count, .depth = depth - own_count};
}

struct backtrace backtrace_take(void)
{
    uint64_t lent = has_pool() ? load_relaxed(loans) : UINT64_MAX;
    while (~lent && !atomic_compare_exchange_weak(&loans, &lent, lent | (lent + 1)))
        continue;
    if (!~lent)
        return (struct backtrace){0};
    size_t index = lowest_bit(~lent);
    struct backtrace backtrace = backtrace_take_into((uintptr_t *)(pool + index * BUFFER_BYTES));
    backtrace.loan = (uint64_t)1 << index;
    return backtrace;
}

void backtrace_give(const struct backtrace *backtrace)
{
    loans &= ~backtrace->loan;
}
