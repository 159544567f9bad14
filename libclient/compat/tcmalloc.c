#include "libclient/compat/gperftools.h"

#include "libclient/api/entry.h"
#include "libclient/api/usage.h"
#include "libclient/compat/properties.h"
#include "libclient/profile/sampled_heap.h"

const char *tc_version(int *major, int *minor, const char **patch)
{
    if (major)
        *major = 2;
    if (minor)
        *minor = 10;
    if (patch)
        *patch = "";
    return "gperftools 2.10";
}

int tc_set_new_mode(int flag)
{
    return atomic_exchange(&entry_new_mode, flag != 0);
}

int tc_query_new_mode(void)
{
    return entry_new_mode;
}

void *tc_malloc_skip_new_handler(size_t bytes)
{
    void *object = heap_try_allocate(bytes);
    return object ? object : entry_allocate_once(0, bytes);
}

/* gperftools gives the fields other meanings than glibc does. */
struct mallinfo2 tc_mallinfo2(void)
{
    struct usage usage = usage_now();
    size_t in_use_bytes = usage.stats[STAT_IN_USE];
    size_t cached_bytes = usage.backed_bytes - in_use_bytes - usage.stats[STAT_PAGE_HEAP_FREE];
    return (struct mallinfo2){
        .arena = usage.peak_bytes,
        .uordblks = in_use_bytes,
        .fsmblks = cached_bytes,
        .fordblks = usage.peak_bytes - in_use_bytes - cached_bytes,
    };
}

struct mallinfo tc_mallinfo(void)
{
    return mallinfo_narrowed(tc_mallinfo2());
}

void tc_malloc_stats(void)
{
    properties_print(false);
}

size_t nallocx(size_t bytes, int flags)
{
    size_t alignment = nallocx_alignment(flags);
    return alignment < MAX_BLOCK_BYTES ? sampled_heap_rounded_bytes(alignment, bytes) : 0;
}

ALIAS(tc_nallocx, nallocx);
