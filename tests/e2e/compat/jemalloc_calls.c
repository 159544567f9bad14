/* What jemalloc's manual promises. Every case must hold on the real jemalloc too. */
#include "tests/e2e/compat/mallctl.h"
#include "tests/support/random.h"

#include <malloc.h>
#include <pthread.h>
#include <sys/wait.h>

enum {
    THREAD_COUNT = 3,
    SLOT_COUNT = 300,
    STEP_COUNT = 12000,
};

/* Every usable byte is written. */
struct held {
    unsigned char *start;
    size_t bytes;
    size_t usable_bytes;
    int alignment_flags;
    int pattern;
};

struct mixer {
    uint64_t random;
    unsigned arena;
    unsigned cache;
    struct held slots[SLOT_COUNT];
};

static size_t pick(struct mixer *mixer, size_t count)
{
    return random_below(&mixer->random, count);
}

static size_t pick_size(struct mixer *mixer)
{
    return 1 + pick(mixer, (size_t)2 << pick(mixer, pick(mixer, 40) ? 15 : 22));
}

static int pick_cache(struct mixer *mixer)
{
    return (int[]){0, MALLOCX_TCACHE_NONE, MALLOCX_TCACHE(mixer->cache)}[pick(mixer, 3)];
}

static int pick_flags(struct mixer *mixer)
{
    return (pick(mixer, 3) ? 0 : MALLOCX_LG_ALIGN(pick(mixer, pick(mixer, 20) ? 15 : 23))) |
           (pick(mixer, 3) ? 0 : MALLOCX_ZERO) | pick_cache(mixer) |
           (int[]){0, MALLOCX_ARENA(0), MALLOCX_ARENA(mixer->arena)}[pick(mixer, 3)];
}

/* Checks what a call returned, of which the first kept_bytes are old, and fills it anew. */
static void receive(struct mixer *mixer, struct held *held, void *start, size_t bytes, int flags)
{
    CHECK(is_aligned(start, (size_t)1 << (flags & 63)));
    size_t usable_bytes = sallocx(start, 0);
    CHECK(usable_bytes >= bytes && usable_bytes == malloc_usable_size(start));
    size_t old_bytes = held->usable_bytes;
    CHECK(is_filled(start, held->pattern, old_bytes < bytes ? old_bytes : bytes));
    if (flags & MALLOCX_ZERO && usable_bytes > old_bytes)
        CHECK(is_filled((char *)start + old_bytes, 0, usable_bytes - old_bytes));
    *held = (struct held){start, bytes, usable_bytes, flags & 63, 1 + (int)pick(mixer, 255)};
    memset(start, held->pattern, usable_bytes);
}

static void allocate(struct mixer *mixer, struct held *held)
{
    size_t bytes = pick_size(mixer);
    int flags = pick_flags(mixer);
    void *start = NULL;
    switch (pick(mixer, 5)) {
    case 0:
        start = malloc(bytes);
        flags = 0;
        break;
    case 1:
        start = calloc(1, bytes);
        CHECK(is_filled(start, 0, bytes));
        flags = 0;
        break;
    case 2:
        flags = MALLOCX_LG_ALIGN(3 + pick(mixer, 12));
        CHECK(posix_memalign(&start, (size_t)1 << flags, bytes) == 0);
        break;
    default:
        start = mallocx(bytes, flags);
        CHECK(start && sallocx(start, flags) == nallocx(bytes, flags));
    }
    receive(mixer, held, start, bytes, flags);
}

static void resize_in_place(struct mixer *mixer, struct held *held, size_t bytes, int zero)
{
    int flags = held->alignment_flags | zero;
    size_t extra_bytes = pick(mixer, 2) * pick_size(mixer);
    size_t told_bytes = xallocx(held->start, bytes, extra_bytes, flags);
    size_t usable_bytes = sallocx(held->start, 0);
    CHECK(told_bytes >= bytes || bytes > held->usable_bytes);
    /* With no room for the extra, jemalloc 5.3.0 may grow it and yet return the old size. */
    CHECK(told_bytes == usable_bytes || (extra_bytes > 0 && told_bytes == held->usable_bytes));
    receive(mixer, held, held->start, usable_bytes, flags);
}

static void release(struct mixer *mixer, struct held *held)
{
    int flags = held->alignment_flags | pick_cache(mixer);
    size_t way = pick(mixer, 3);
    if (way == 0)
        free(held->start);
    else if (way == 1)
        dallocx(held->start, flags);
    else
        sdallocx(held->start, held->bytes + pick(mixer, held->usable_bytes - held->bytes + 1),
                 flags);
    *held = (struct held){0};
}

static void change(struct mixer *mixer, struct held *held)
{
    CHECK(is_filled(held->start, held->pattern, held->usable_bytes));
    size_t bytes = pick(mixer, 2) ? pick_size(mixer) : 1 + pick(mixer, held->bytes * 3 / 2);
    int flags = pick_flags(mixer);
    size_t way = pick(mixer, 6);
    if (way == 0)
        receive(mixer, held, realloc(held->start, bytes), bytes, 0);
    else if (way <= 2)
        receive(mixer, held, rallocx(held->start, bytes, flags), bytes, flags);
    else if (way == 3)
        resize_in_place(mixer, held, bytes, flags & MALLOCX_ZERO);
    else
        release(mixer, held);
}

static void *mix(void *argument)
{
    struct mixer *mixer = argument;
    mixer->arena = GET(unsigned, "arenas.create");
    mixer->cache = GET(unsigned, "tcache.create");
    for (size_t step = 0; step < STEP_COUNT; step++) {
        struct held *held = &mixer->slots[pick(mixer, SLOT_COUNT)];
        (held->start ? change : allocate)(mixer, held);
        if (pick(mixer, 500) > 0)
            continue;
        SET(unsigned, "tcache.flush", mixer->cache);
        SET(uint64_t, "epoch", 1);
        CHECK(ACT(pick(mixer, 2) ? "thread.tcache.flush" : "arena.4096.purge") == 0);
    }
    SET(unsigned, "tcache.destroy", mixer->cache);
    return NULL;
}

CASE(random_calls_with_every_flag)
{
    const char *seed = getenv("TCM_TEST_SEED") ?: "1";
    printf("seed %s\n", seed);
    fflush(stdout);
    static struct mixer mixers[THREAD_COUNT];
    pthread_t threads[THREAD_COUNT];
    for (size_t i = 0; i < THREAD_COUNT; i++) {
        mixers[i].random = strtoull(seed, NULL, 10) * THREAD_COUNT + i;
        CHECK(pthread_create(&threads[i], NULL, mix, &mixers[i]) == 0);
    }
    for (size_t i = 0; i < THREAD_COUNT; i++) {
        pthread_join(threads[i], NULL);
        for (struct held *held = mixers[i].slots; held < mixers[i].slots + SLOT_COUNT; held++) {
            CHECK(is_filled(held->start, held->pattern, held->usable_bytes));
            free(held->start);
        }
    }
}

CASE(pointers_pass_both_ways)
{
    for (size_t bytes = 1; bytes < 2 * MIB; bytes *= 3) {
        free(mallocx(bytes, 0));
        free(rallocx(malloc(bytes), 2 * bytes, MALLOCX_ALIGN(64) | MALLOCX_ZERO));
        sdallocx(realloc(mallocx(bytes, MALLOCX_ZERO), 2 * bytes), 2 * bytes, 0);
    }
}

CASE(impossible_sizes_fail_and_change_nothing)
{
    char *small = memset(mallocx(100, 0), 7, 100);
    const int flags[] = {0, MALLOCX_ZERO, MALLOCX_ALIGN(4096), MALLOCX_ALIGN(4096) | MALLOCX_ZERO};
    for (size_t i = 0; i < LENGTH(flags); i++) {
        for (size_t below = 0; below < 3 * KIB * KIB; below = below * 8 + 1) {
            size_t bytes = opaque_size(SIZE_MAX - below);
            CHECK(nallocx(bytes, flags[i]) == 0 && !mallocx(bytes, flags[i]));
            CHECK(!rallocx(small, bytes, flags[i]) && xallocx(small, bytes, 0, 0) < bytes);
        }
    }
    CHECK(nallocx(1, MALLOCX_LG_ALIGN(63)) == 0 && !mallocx(1, MALLOCX_LG_ALIGN(63)));
    CHECK(!rallocx(small, 1, MALLOCX_LG_ALIGN(63)) && is_filled(small, 7, 100));
}

CASE(zeroed_giants_take_no_memory)
{
    size_t before_bytes = rss_bytes();
    char *plain = mallocx(100 * MIB, MALLOCX_ZERO);
    char *aligned = mallocx(100 * MIB, MALLOCX_ZERO | MALLOCX_ALIGN(64 * KIB));
    plain = rallocx(plain, 100 * MIB + 1, MALLOCX_ZERO);
    CHECK(plain && aligned && plain[100 * MIB] == 0 && aligned[MIB] == 0);
    /* jemalloc may have copied the first. */
    CHECK(rss_bytes() < before_bytes + 120 * MIB);
}

CASE(figures_stand_still_until_the_next_epoch)
{
    size_t before_bytes = fresh("stats.allocated");
    uint64_t epoch = GET(uint64_t, "epoch");
    void *list = hold(40 * MIB);
    void *block = memset(malloc(8 * MIB), 1, 8 * MIB);
    CHECK(GET(size_t, "stats.allocated") == before_bytes);
    uint64_t next = 0;
    size_t bytes = sizeof next;
    CHECK(mallctl("epoch", &next, &bytes, &next, bytes) == 0 && next == epoch + 1);

    size_t allocated_bytes = GET(size_t, "stats.allocated");
    size_t active_bytes = GET(size_t, "stats.active");
    size_t page_bytes = GET(size_t, "arenas.page");
    CHECK(allocated_bytes - before_bytes >= 48 * MIB && allocated_bytes - before_bytes < 53 * MIB);
    CHECK(active_bytes >= allocated_bytes && active_bytes % page_bytes == 0);
    CHECK(GET(size_t, "stats.resident") > active_bytes &&
          GET(size_t, "stats.mapped") > active_bytes);
    CHECK(GET(size_t, "stats.arenas.4096.pactive") * page_bytes == active_bytes);
    CHECK(GET(size_t, "stats.arenas.4096.large.allocated") >= 8 * MIB);
    CHECK(GET(size_t, "stats.arenas.4096.small.allocated") +
              GET(size_t, "stats.arenas.4096.large.allocated") ==
          allocated_bytes);
    drop(list);
    free(block);
}

static size_t by_mib(const char *name, size_t position, size_t index, size_t bytes)
{
    size_t mib[8], length = LENGTH(mib), value = 0;
    CHECK(mallctlnametomib(name, mib, &length) == 0);
    mib[position] = index;
    CHECK(mallctlbymib(mib, length, &value, &bytes, NULL, 0) == 0);
    return value;
}

/* As Redis measures fragmentation. */
CASE(the_bins_add_up)
{
    void *list = hold(8 * MIB);
    size_t small_bytes = fresh("stats.arenas.4096.small.allocated");
    size_t sum_bytes = 0;
    for (size_t bin = 0; bin < GET(unsigned, "arenas.nbins"); bin++) {
        size_t bytes = by_mib("arenas.bin.0.size", 2, bin, sizeof(size_t));
        size_t slab_count = by_mib("stats.arenas.4096.bins.0.curslabs", 4, bin, sizeof(size_t));
        size_t per_slab = by_mib("arenas.bin.0.nregs", 2, bin, sizeof(uint32_t));
        size_t count = by_mib("stats.arenas.4096.bins.0.curregs", 4, bin, sizeof(size_t));
        CHECK(nallocx(bytes, 0) == bytes && count <= slab_count * per_slab);
        CHECK(bytes * per_slab <= by_mib("arenas.bin.0.slab_size", 2, bin, sizeof(size_t)));
        sum_bytes += count * bytes;
    }
    CHECK(sum_bytes == small_bytes && small_bytes >= 7 * MIB);
    drop(list);
}

CASE(partial_and_bad_mibs)
{
    size_t whole[8], part[8] = {0}, length = LENGTH(whole), value, bytes = sizeof value;
    CHECK(mallctlnametomib("arenas.bin.2.size", whole, &length) == 0);
    CHECK(length == 4 && whole[2] == 2);
    length = 2;
    CHECK(mallctlnametomib("arenas.bin.2.size", part, &length) == 0 && length == 2);
    CHECK(part[0] == whole[0] && part[1] == whole[1] && part[2] == 0);
    length = LENGTH(part);
    CHECK(mallctlnametomib("arenas.bin", part, &length) == 0 && length == 2);
    for (length = 0; length < 4; length++)
        CHECK(mallctlbymib(whole, length, &value, &bytes, NULL, 0) == ENOENT);
    for (size_t i = 0; i < 4; i++) {
        memcpy(part, whole, sizeof part);
        part[i] = 100000;
        CHECK(mallctlbymib(part, 4, &value, &bytes, NULL, 0) == ENOENT);
    }
    const char *const unknown[] = {
        "",
        ".",
        "stats",
        "stats.",
        ".stats.allocated",
        "stats..active",
        "stats.allocate",
        "stats.allocatedd",
        "Stats.allocated",
        "arena.purge",
        "arena.@.purge",
        "arena.x.purge",
        "arena.4000.purge",
        "arena.99999999999999999999999.purge",
        "arenas.bin.500.size",
        "a.name.that.is.far.longer.than.any.in.the.table.of.names",
        "a_single_word_that_is_far_longer_than_any_in_the_table_of_names"};
    for (size_t i = 0; i < LENGTH(unknown); i++)
        CHECK(mallctl(unknown[i], &value, &bytes, NULL, 0) == ENOENT);
}

CASE(each_way_to_purge_returns_memory)
{
    SET(ssize_t, "arena.0.dirty_decay_ms", -1);
    for (int way = 0; way < 4; way++) {
        drop(hold(64 * MIB));
        size_t before_bytes = rss_bytes();
        CHECK(fresh("stats.arenas.0.pdirty") * GET(size_t, "arenas.page") > 24 * MIB);
        unsigned index =
            (unsigned[]){0, MALLCTL_ARENAS_ALL, GET(unsigned, "arenas.narenas"), 0}[way];
        if (way < 3)
            CHECK(ACT(indexed("arena.%u.purge", index)) == 0);
        else
            SET(ssize_t, "arena.0.dirty_decay_ms", 0);
        CHECK(fresh("stats.arenas.0.pdirty") == 0 && rss_bytes() + 24 * MIB < before_bytes);
    }
}

/* As BIND does for its send buffers. */
CASE(a_created_arena_has_decay_times_of_its_own)
{
    ssize_t heap_ms = GET(ssize_t, "arena.0.dirty_decay_ms");
    unsigned arena = GET(unsigned, "arenas.create");
    CHECK(arena > 0 && arena < GET(unsigned, "arenas.narenas"));
    SET(ssize_t, indexed("arena.%u.dirty_decay_ms", arena), 7);
    SET(ssize_t, indexed("arena.%u.muzzy_decay_ms", arena), -1);
    CHECK(TRY_SET(ssize_t, indexed("arena.%u.dirty_decay_ms", arena), -2) == EFAULT);
    CHECK(GET(ssize_t, indexed("arena.%u.dirty_decay_ms", arena)) == 7);
    CHECK(GET(ssize_t, indexed("arena.%u.muzzy_decay_ms", arena)) == -1);
    CHECK(GET(ssize_t, "arena.0.dirty_decay_ms") == heap_ms);

    SET(unsigned, "thread.arena", arena);
    CHECK(GET(unsigned, "thread.arena") == arena && TRY_SET(unsigned, "thread.arena", 4000) != 0);
    SET(unsigned, "thread.arena", 0);
    CHECK(ACT("arena.0.destroy") == EFAULT && ACT(indexed("arena.%u.destroy", arena)) == 0);
    SET(uint64_t, "epoch", 1);
    CHECK(!GET(bool, indexed("arena.%u.initialized", arena)) && GET(bool, "arena.0.initialized"));
    CHECK(GET(unsigned, "arenas.create") == arena);
}

CASE(switches_give_their_old_value)
{
    CHECK(!GET(bool, "background_thread") && GET(bool, "thread.tcache.enabled"));
    bool value = true;
    size_t bytes = sizeof value;
    CHECK(mallctl("background_thread", &value, &bytes, &(bool){true}, bytes) == 0 && !value);
    SET(bool, "thread.tcache.enabled", false);
    CHECK(GET(bool, "background_thread") && !GET(bool, "thread.tcache.enabled"));
    int status;
    if (fork() == 0)
        _exit(GET(bool, "background_thread"));
    CHECK(wait(&status) > 0 && status == 0);
}

static void write_to(void *file, const char *text)
{
    fputs(text, file ?: stdout);
}

CASE(statistics_are_printed)
{
    void *list = hold(16 * MIB);
    if (arguments[0] && strchr(arguments[0], 'J')) {
        malloc_stats_print(write_to, stdout, arguments[0]);
    } else {
        malloc_message = write_to;
        malloc_stats_print(NULL, NULL, arguments[0]);
    }
    drop(list);
}
