#include "libclient/heap/object_pool.h"

#include "libclient/os/memory.h"

#define MIN_CHUNK_BYTES KIBIBYTES(64)
#define MIN_TRIMMED_BYTES KIBIBYTES(64)

_Static_assert(sizeof(struct object_pool_chunk) <= OBJECT_POOL_HEADER_BYTES, "it heads a chunk");

struct record {
    struct record *next;
};

static void push(struct object_pool *pool, struct record *record)
{
    record->next = pool->free_records;
    pool->free_records = record;
    pool->free_count++;
}

static bool has_room(const struct object_pool *pool)
{
    return pool->newest && pool->newest_used_bytes + pool->record_bytes <= pool->newest->bytes;
}

/* Lets the lock go meanwhile. */
static bool add_chunk(struct object_pool *pool)
{
    size_t bytes =
        pool->newest ? min_size(2 * pool->newest->bytes, OBJECT_POOL_MAX_CHUNK_BYTES) : 0;
    lock_release(&pool->lock);
    struct object_pool_chunk *chunk = bytes ? (void *)os_map(bytes) : NULL;
    if (!chunk)
        chunk = (void *)os_map(bytes = MIN_CHUNK_BYTES);
    if (chunk)
        chunk->bytes = bytes;
    lock_acquire(&pool->lock);
    if (chunk && has_room(pool)) { /* another thread was quicker */
        lock_release(&pool->lock);
        os_unmap((uintptr_t)chunk, bytes);
        lock_acquire(&pool->lock);
    } else if (chunk) {
        chunk->older = pool->newest;
        pool->newest = chunk;
        pool->newest_used_bytes = OBJECT_POOL_HEADER_BYTES;
    }
    return chunk != NULL;
}

static void reuse_released_page(struct object_pool *pool)
{
    size_t word = 0;
    while (!pool->reusable->released_pages[word])
        if (++word == OBJECT_POOL_PAGE_WORDS) {
            pool->reusable = pool->reusable->older;
            word = 0;
        }
    uint64_t *pages = &pool->reusable->released_pages[word];
    char *page = (char *)pool->reusable + (word * 64 + lowest_bit(*pages)) * SMALL_PAGE_BYTES;
    *pages &= *pages - 1;
    pool->released_page_count--;
    add_relaxed(pool->touched_bytes, SMALL_PAGE_BYTES);
    for (size_t offset = SMALL_PAGE_BYTES; offset > 0; offset -= pool->record_bytes)
        push(pool, (void *)(page + offset - pool->record_bytes));
}

void *object_pool_take(struct object_pool *pool)
{
    lock_acquire(&pool->lock);
    while (!pool->free_records && pool->released_page_count == 0 && !has_room(pool) &&
           add_chunk(pool))
        continue;
    if (!pool->free_records && pool->released_page_count > 0)
        reuse_released_page(pool);
    struct record *record = pool->free_records;
    if (record) {
        pool->free_records = record->next;
        pool->trimmed_count = min_size(pool->trimmed_count, --pool->free_count);
    } else if (has_room(pool)) {
        record = (void *)((char *)pool->newest + pool->newest_used_bytes);
        pool->newest_used_bytes += pool->record_bytes;
        add_relaxed(pool->touched_bytes, pool->record_bytes);
    }
    lock_release(&pool->lock);
    return record;
}

void object_pool_give(struct object_pool *pool, void *record)
{
    lock_acquire(&pool->lock);
    push(pool, record);
    lock_release(&pool->lock);
}

static struct record *merge(struct record *left, struct record *right)
{
    struct record first;
    struct record *last = &first;
    while (left && right) {
        struct record **lower = (uintptr_t)left < (uintptr_t)right ? &left : &right;
        last = last->next = *lower;
        *lower = last->next;
    }
    last->next = left ? left : right;
    return first.next;
}

static struct record *sort_by_address(struct record *records)
{
    struct record *runs[ADDRESS_BITS] = {0}; /* run n has 2^n records, or none */
    while (records) {
        struct record *run = records;
        records = run->next;
        run->next = NULL;
        size_t n = 0;
        for (; runs[n]; runs[n++] = NULL)
            run = merge(runs[n], run);
        runs[n] = run;
    }
    for (size_t n = 0; n < ADDRESS_BITS; n++)
        records = merge(records, runs[n]);
    return records;
}

/* `chunk` is a guess at the one that holds the range. Returns the one that does. */
static struct object_pool_chunk *
mark_released(struct object_pool *pool, struct object_pool_chunk *chunk, struct os_pages pages)
{
    lock_acquire(&pool->lock);
    while (!chunk || pages.start - (uintptr_t)chunk >= chunk->bytes)
        chunk = chunk ? chunk->older : pool->newest;
    for (uintptr_t page = pages.start; page < pages.start + pages.bytes; page += SMALL_PAGE_BYTES) {
        size_t index = (page - (uintptr_t)chunk) / SMALL_PAGE_BYTES;
        chunk->released_pages[index / 64] |= 1ULL << index % 64;
    }
    pool->released_page_count += pages.bytes / SMALL_PAGE_BYTES;
    pool->reusable = pool->newest;
    sub_relaxed(pool->touched_bytes, pages.bytes);
    lock_release(&pool->lock);
    return chunk;
}

void object_pool_trim(struct object_pool *pool)
{
    lock_acquire(&pool->lock);
    struct record *records = NULL;
    size_t new_count = pool->free_count - pool->trimmed_count;
    if (new_count * pool->record_bytes >= MIN_TRIMMED_BYTES &&
        new_count > pool->trimmed_count / 4 && os_page_bytes() == SMALL_PAGE_BYTES) {
        records = pool->free_records;
        pool->free_records = NULL;
        pool->free_count = pool->trimmed_count = 0;
    }
    lock_release(&pool->lock);
    if (!records)
        return;

    struct object_pool_chunk *chunk = NULL;
    for (records = sort_by_address(records); records;) {
        uintptr_t start = (uintptr_t)records;
        uintptr_t end = start;
        for (; (uintptr_t)records == end && records; records = records->next)
            end += pool->record_bytes;
        struct os_pages pages = os_pages_within(start, end - start);
        if (pages.bytes && os_release(pages.start, pages.bytes))
            chunk = mark_released(pool, chunk, pages);
        else
            pages.bytes = 0;
        for (; start < end; start += pool->record_bytes)
            if (start - pages.start >= pages.bytes)
                object_pool_give(pool, (void *)start);
    }
    lock_acquire(&pool->lock);
    pool->trimmed_count = pool->free_count;
    lock_release(&pool->lock);
}
