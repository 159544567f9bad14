#include "proto/window.h"

#include "proto/stats.h"
#include "proto/tunables.h"

_Static_assert((int)STAT_COUNT <= WINDOW_MAX_STATS && (int)TUNABLE_COUNT <= WINDOW_MAX_TUNABLES &&
                   (int)SOURCE_COUNT <= WINDOW_MAX_SOURCES,
               "a window holds our own tables");

typedef uint64_t any_word __attribute__((may_alias));

unsigned window_ordered_source(size_t index)
{
    static const uint8_t sources[WINDOW_ORDERED_SOURCES] = {SOURCE_AUTO, SOURCE_POLICY,
                                                            SOURCE_OPERATOR};
    return sources[index];
}

/* Each store releases and each load acquires, which orders them against the sequence. */
void window_copy(void *to, const void *from, size_t bytes)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < bytes / sizeof(any_word); i++)
        __atomic_store_n((any_word *)to + i,
                         __atomic_load_n((const any_word *)from + i, __ATOMIC_ACQUIRE),
                         __ATOMIC_RELEASE);
}

uint64_t window_begin_write(_Atomic uint64_t *sequence)
{
    /* It is odd already if an earlier writer was killed. */
    uint64_t odd = *sequence | 1;
    *sequence = odd;
    return odd + 1;
}

bool window_read(const _Atomic uint64_t *sequence, const void *part, void *to, size_t bytes,
                 uint64_t *sequence_read)
{
    *sequence_read = *sequence;
    if (*sequence_read % 2)
        return false;
    window_copy(to, part, bytes);
    return *sequence == *sequence_read;
}
