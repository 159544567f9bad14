#include "libclient/heap/object_pool.h"

#include "libclient/heap/terms.h"
#include "libclient/os/memory.h"

#define MIN_CHUNK_BYTES KIBIBYTES(256)
#define MAX_CHUNK_BYTES MEBIBYTES(16)

static bool add_chunk(struct object_pool *pool)
{
    size_t bytes = pool->newest ? min_size(2 * pool->newest->bytes, MAX_CHUNK_BYTES) : 0;
    struct object_pool_chunk *chunk = bytes ? (void *)os_map(0, bytes, 0) : NULL;
    if (!chunk) {
        bytes = MIN_CHUNK_BYTES;
        chunk = (void *)os_map(0, bytes, 0);
    }
    if (!chunk)
        return false;
    *chunk = (struct object_pool_chunk){.older = pool->newest, .bytes = bytes};
    pool->newest = chunk;
    pool->newest_used_bytes = OBJECT_POOL_HEADER_BYTES;
    return true;
}

static void *carve(struct object_pool *pool)
{
    bool fits = pool->newest && pool->newest_used_bytes + pool->record_bytes <= pool->newest->bytes;
    if (!fits && !add_chunk(pool))
        return NULL;
    void *record = (char *)pool->newest + pool->newest_used_bytes;
    pool->newest_used_bytes += pool->record_bytes;
    add_relaxed(pool->touched_bytes, pool->record_bytes);
    return record;
}

void *object_pool_take(struct object_pool *pool)
{
    lock_acquire(&pool->lock);
    void *record = pool->free_records;
    if (record)
        pool->free_records = *(void **)record;
    else
        record = carve(pool);
    lock_release(&pool->lock);
    return record;
}

void object_pool_give(struct object_pool *pool, void *record)
{
    lock_acquire(&pool->lock);
    *(void **)record = pool->free_records;
    pool->free_records = record;
    lock_release(&pool->lock);
}
