#include "libclient/heap/zeros.h"

#include "libclient/heap/cache_registry.h"
#include "libclient/heap/page_release.h"
#include "libclient/os/memory.h"

/* Above this, even an allocation that is cleared all the time is quicker to release than to read.
 */
#define MAX_HOT_BYTES MEBIBYTES(2)
enum {
    SAMPLE_COUNT = 8,
    MAX_WRITTEN_COUNT = 1,
    HOT_COUNT = 4,
};

/* Reading a page that is absent maps the kernel's shared page of zeros, which costs no memory. */
static bool is_zero(const char *start, size_t bytes)
{
    uint64_t word = 0;
    if (bytes >= sizeof word)
        memcpy(&word, start, sizeof word);
    return word == 0 && start[0] == 0 && memcmp(start, start + 1, bytes - 1) == 0;
}

/* The length of the run of pages from `start` that are all zero, or that are all not. */
static size_t run_bytes(const char *start, size_t bytes, bool of_zeros)
{
    size_t done_bytes = 0;
    while (done_bytes < bytes) {
        const char *piece = start + done_bytes;
        size_t piece_bytes =
            min_size(SMALL_PAGE_BYTES - (uintptr_t)piece % SMALL_PAGE_BYTES, bytes - done_bytes);
        if (is_zero(piece, piece_bytes) != of_zeros)
            break;
        done_bytes += piece_bytes;
    }
    return done_bytes;
}

static void clear_what_is_not_zero(char *start, size_t bytes)
{
    for (char *end = start + bytes; start < end;) {
        size_t dirty_bytes = run_bytes(start, (size_t)(end - start), false);
        memset(start, 0, dirty_bytes);
        start += dirty_bytes;
        start += run_bytes(start, (size_t)(end - start), true);
    }
}

static bool is_sparse(struct os_pages pages)
{
    size_t part_count = pages.bytes / SMALL_PAGE_BYTES / SAMPLE_COUNT;
    size_t written_count = 0;
    for (size_t i = 0; i < SAMPLE_COUNT && written_count <= MAX_WRITTEN_COUNT; i++) {
        size_t page = i * part_count + part_count * (i * 5 % 11) / 11;
        written_count += !is_zero((char *)pages.start + page * SMALL_PAGE_BYTES, SMALL_PAGE_BYTES);
    }
    return written_count <= MAX_WRITTEN_COUNT;
}

/* True of the few that this thread has cleared last. They are too little to be worth the faults. */
static bool is_hot(const void *start, size_t bytes)
{
    static THREAD_LOCAL const void *recent[HOT_COUNT];
    if (bytes > MAX_HOT_BYTES)
        return false;
    for (size_t i = 0; i < HOT_COUNT; i++)
        if (recent[i] == start)
            return true;
    memmove(recent + 1, recent, sizeof recent - sizeof *recent);
    recent[0] = start;
    return false;
}

/* As a slow path, so that no seccomp filter arrives between asking for the call and making it. */
bool zeros_release(uintptr_t start, size_t bytes)
{
    struct thread_cache *cache = cache_registry_enter();
    bool is_released = page_release_range(start, bytes);
    cache_registry_leave(cache);
    return is_released;
}

/* A sparse allocation is released, or each of its owners would leave a few more pages resident. */
void *zeros_clear_pages(void *start, size_t bytes)
{
    struct os_pages pages = os_pages_within((uintptr_t)start, bytes);
    if (!is_hot(start, bytes) && is_sparse(pages) && zeros_release(pages.start, pages.bytes)) {
        size_t head_bytes = pages.start - (uintptr_t)start;
        clear_what_is_not_zero(start, head_bytes);
        clear_what_is_not_zero((char *)pages.start + pages.bytes, bytes - head_bytes - pages.bytes);
    } else {
        clear_what_is_not_zero(start, bytes);
    }
    return start;
}

void zeros_copy(void *to, const void *from, size_t bytes, size_t dirty_bytes)
{
    for (size_t offset = 0; offset < bytes;) {
        size_t copied_bytes = run_bytes((const char *)from + offset, bytes - offset, false);
        memcpy((char *)to + offset, (const char *)from + offset, copied_bytes);
        offset += copied_bytes;
        size_t zero_bytes = run_bytes((const char *)from + offset, bytes - offset, true);
        if (offset < dirty_bytes)
            clear_what_is_not_zero((char *)to + offset, min_size(zero_bytes, dirty_bytes - offset));
        offset += zero_bytes;
    }
}
