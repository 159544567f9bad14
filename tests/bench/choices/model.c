/* A model of the fast path, just complete enough to time its open choices against each other.
 * It serves sizes up to 1 KiB, never gives memory back, and is compiled once per variant:
 *
 *   LINKS   0: a list is an array of pointers       1: links inside the objects
 *   GUARD   how another thread could empty a cache: see enter() and model_malloc()
 *   BATCH   objects that move between threads at once
 *   PER_CPU if it is defined, the caches belong to CPUs, and there is no guard */
#include "model.h"
#ifdef PER_CPU
#include "per_cpu.h"
#endif

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysinfo.h>

enum guard {
    GUARD_NONE,
    GUARD_MARK,
    GUARD_DEQUE,
    GUARD_LOCK
};
#ifndef GUARD
#define GUARD GUARD_MARK
#define LINKS 0
#define BATCH 256
#endif
static const enum guard guard = GUARD;

enum {
    CLASSES = 65,
    PAGE_SHIFT = 13,
    LIST_LENGTH = 2 * BATCH,
    SHARED_SLOTS = 1 << 20
};

struct cache {
    volatile char inside;
    void **top[CLASSES]; /* with links: the first object */
    void **volatile floor[CLASSES];
    void **volatile ceiling[CLASSES];
    long room[CLASSES]; /* links only */
};

static struct cache no_cache;
static __thread struct cache *own __attribute__((tls_model("initial-exec"))) = &no_cache;
static uint8_t *page_map[1 << 16];
static uint8_t class_of_size[CLASSES];
static pthread_mutex_t shared_lock = PTHREAD_MUTEX_INITIALIZER;
static void **shared[CLASSES]; /* objects; with links, the heads of whole batches */
static size_t shared_count[CLASSES];

__attribute__((constructor)) static void start(void)
{
    for (size_t i = 1; i < CLASSES; i++) {
        class_of_size[i] = (uint8_t)i;
        shared[i] = calloc(SHARED_SLOTS, sizeof(void *));
    }
}

static void carve_batch(size_t class_id)
{
    size_t size = class_id * 16;
    char *start = aligned_alloc(1 << PAGE_SHIFT, ((BATCH * size >> PAGE_SHIFT) + 1) << PAGE_SHIFT);
    for (size_t i = 0; i < BATCH; i++) {
        char *object = start + i * size;
        uint8_t **leaf = &page_map[(uintptr_t)object >> 32];
        if (!*leaf)
            *leaf = calloc(1, 1 << (32 - PAGE_SHIFT));
        (*leaf)[(uint32_t)(uintptr_t)object >> PAGE_SHIFT] = (uint8_t)class_id;
        if (LINKS)
            *(void **)object = i + 1 < BATCH ? object + size : NULL;
        if (!LINKS || i == 0)
            shared[class_id][shared_count[class_id]++] = object;
    }
}

static inline size_t class_of_request(size_t size)
{
    if (size > 1024)
        abort();
    return class_of_size[(size + 15) >> 4];
}

static inline size_t class_of_object(const void *object)
{
    uintptr_t address = (uintptr_t)object;
    if (address & 0xffff00000000000f || !page_map[address >> 32])
        abort();
    return page_map[address >> 32][(uint32_t)address >> PAGE_SHIFT];
}

#ifdef PER_CPU

static struct {
    _Alignas(1 << PER_CPU_SHIFT) struct per_cpu_list lists[CLASSES];
} cpus[PER_CPU_COUNT];

__attribute__((constructor)) static void open_lists(void)
{
    if (__rseq_size == 0 || get_nprocs_conf() > PER_CPU_COUNT)
        abort();
    for (int cpu = 0; cpu < get_nprocs_conf(); cpu++)
        for (size_t i = 1; i < CLASSES; i++) {
            void **first = (void **)calloc(LIST_LENGTH + 1, sizeof(void *)) + 1;
            cpus[cpu].lists[i] = (struct per_cpu_list){first, first, first + LIST_LENGTH};
        }
}

__attribute__((noinline)) static void *refill(size_t class_id)
{
    pthread_mutex_lock(&shared_lock);
    if (shared_count[class_id] == 0)
        carve_batch(class_id);
    void **batch = shared[class_id] + shared_count[class_id] - BATCH;
    if (per_cpu_push_batch(&cpus[0].lists[class_id], batch, BATCH * sizeof *batch))
        shared_count[class_id] -= BATCH;
    pthread_mutex_unlock(&shared_lock);
    return model_malloc(class_id * 16);
}

__attribute__((noinline)) static void overflow(void *object, size_t class_id)
{
    pthread_mutex_lock(&shared_lock);
    void **batch = shared[class_id] + shared_count[class_id];
    if (per_cpu_pop_batch(&cpus[0].lists[class_id], batch, BATCH * sizeof *batch))
        shared_count[class_id] += BATCH;
    pthread_mutex_unlock(&shared_lock);
    model_free(object);
}

void *model_malloc(size_t size)
{
    size_t class_id = class_of_request(size);
    void *object = per_cpu_pop(&cpus[0].lists[class_id]);
    return __builtin_expect(!!object, 1) ? object : refill(class_id);
}

void model_free(void *object)
{
    size_t class_id = class_of_object(object);
    if (__builtin_expect(!per_cpu_push(&cpus[0].lists[class_id], object), 0))
        overflow(object, class_id);
}

#else

static inline void enter(struct cache *cache)
{
    if (guard == GUARD_MARK)
        cache->inside = 1;
    if (guard == GUARD_LOCK)
        while (__atomic_exchange_n(&cache->inside, 1, __ATOMIC_ACQUIRE))
            ;
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

static inline void leave(struct cache *cache)
{
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    if (guard == GUARD_MARK || guard == GUARD_LOCK)
        cache->inside = 0;
}

static struct cache *open_list(size_t class_id)
{
    if (own == &no_cache)
        own = calloc(1, sizeof *own);
    if (!own->floor[class_id]) {
        void **slots = calloc(LIST_LENGTH + 1, sizeof(void *));
        own->floor[class_id] = slots + 1;
        own->ceiling[class_id] = own->floor[class_id] + LIST_LENGTH;
        own->top[class_id] = LINKS ? NULL : own->floor[class_id];
        own->room[class_id] = LIST_LENGTH;
    }
    return own;
}

__attribute__((noinline)) static void *refill(size_t class_id)
{
    struct cache *cache = open_list(class_id);
    pthread_mutex_lock(&shared_lock);
    if (shared_count[class_id] == 0)
        carve_batch(class_id);
    if (LINKS) {
        cache->top[class_id] = shared[class_id][--shared_count[class_id]];
        cache->room[class_id] -= BATCH;
    } else {
        shared_count[class_id] -= BATCH;
        memcpy(cache->floor[class_id], shared[class_id] + shared_count[class_id],
               BATCH * sizeof(void *));
        cache->top[class_id] = cache->floor[class_id] + BATCH;
    }
    pthread_mutex_unlock(&shared_lock);
    return model_malloc(class_id * 16);
}

__attribute__((noinline)) static void overflow(void *object, size_t class_id)
{
    bool was_open = own->floor[class_id];
    struct cache *cache = open_list(class_id);
    void **batch = cache->top[class_id];
    if (was_open && LINKS) {
        void **last = batch;
        for (size_t i = 1; i < BATCH; i++)
            last = *last;
        cache->top[class_id] = *last;
        cache->room[class_id] += BATCH;
        *last = NULL;
        pthread_mutex_lock(&shared_lock);
        shared[class_id][shared_count[class_id]++] = batch;
        pthread_mutex_unlock(&shared_lock);
    } else if (was_open) {
        cache->top[class_id] = batch - BATCH;
        pthread_mutex_lock(&shared_lock);
        memcpy(shared[class_id] + shared_count[class_id], batch - BATCH, BATCH * sizeof(void *));
        shared_count[class_id] += BATCH;
        pthread_mutex_unlock(&shared_lock);
    }
    model_free(object);
}

void *model_malloc(size_t size)
{
    size_t class_id = class_of_request(size);
    struct cache *cache = own;
    enter(cache);
    void **top = cache->top[class_id];
    /* A work-stealing deque needs no mark: the owner moves its end first, and then looks. */
    if (guard == GUARD_DEQUE) {
        cache->top[class_id] = top - 1;
        __atomic_signal_fence(__ATOMIC_SEQ_CST);
    }
    if (__builtin_expect(LINKS ? !top : top <= cache->floor[class_id], 0)) {
        cache->top[class_id] = top;
        leave(cache);
        return refill(class_id);
    }
    void *object = LINKS ? top : top[-1];
    if (guard != GUARD_DEQUE)
        cache->top[class_id] = LINKS ? *top : top - 1;
    if (LINKS)
        cache->room[class_id]++;
    leave(cache);
    return object;
}

void model_free(void *object)
{
    size_t class_id = class_of_object(object);
    struct cache *cache = own;
    enter(cache);
    void **top = cache->top[class_id];
    if (__builtin_expect(LINKS ? cache->room[class_id] == 0 : top >= cache->ceiling[class_id], 0)) {
        leave(cache);
        overflow(object, class_id);
        return;
    }
    if (object == (LINKS ? top : top[-1]))
        abort();
    if (LINKS) {
        *(void **)object = top;
        cache->top[class_id] = object;
        cache->room[class_id]--;
    } else {
        *top = object;
        cache->top[class_id] = top + 1;
    }
    leave(cache);
}

#endif
