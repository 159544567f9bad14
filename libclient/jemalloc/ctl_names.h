/* The names that mallctl knows, and their form as numbers, which jemalloc calls a MIB.
 *
 * In a MIB, an index stands for itself, and a word for the first row of the table whose name is the
 * same up to the end of that word. The table holds no pointer, so the loader never touches it.
 *
 * Invariant: names that begin with the same words lie together.
 * Threads:   any. */
#pragma once

#include "libclient/heap/size_class.h"

enum ctl_type {
    CTL_VOID,
    CTL_BOOL,
    CTL_UNSIGNED, /* and uint32_t */
    CTL_SIZE,     /* and uint64_t */
    CTL_SIGNED,   /* ssize_t */
    CTL_STRING,
};

enum ctl_access {
    CTL_ACT = 0,
    CTL_READ = 1,
    CTL_WRITE = 2,
    CTL_BOTH = CTL_READ | CTL_WRITE,
    CTL_CREATE = 4 | CTL_READ, /* reading makes something, and gives its number */
};

enum {
    CTL_MAX_MIB_LENGTH = 6,
    CTL_MAX_NAME_BYTES = 40,
    CTL_BIN_COUNT = CLASS_COUNT - 1, /* bin n is size class n + 1 */
};

/* In a name, these stand for the index of an arena and of a bin. */
#define CTL_ARENA_MARK '@'
#define CTL_BIN_MARK '#'

/* X(ID, name, type, access), or for a value that never changes, FIXED(ID, name, type, value) */
/* clang-format off */
#define CTL_TABLE(X, FIXED) \
    X(VERSION, "version", STRING, READ) \
    X(EPOCH, "epoch", SIZE, BOTH) \
    X(BACKGROUND_THREAD, "background_thread", BOOL, BOTH) \
    X(MAX_BACKGROUND_THREADS, "max_background_threads", SIZE, BOTH) \
    FIXED(CONFIG_CACHE_OBLIVIOUS, "config.cache_oblivious", BOOL, false) \
    FIXED(CONFIG_DEBUG, "config.debug", BOOL, false) \
    FIXED(CONFIG_FILL, "config.fill", BOOL, false) \
    FIXED(CONFIG_LAZY_LOCK, "config.lazy_lock", BOOL, false) \
    X(CONFIG_MALLOC_CONF, "config.malloc_conf", STRING, READ) \
    FIXED(CONFIG_PROF, "config.prof", BOOL, true) \
    FIXED(CONFIG_PROF_LIBGCC, "config.prof_libgcc", BOOL, false) \
    FIXED(CONFIG_PROF_LIBUNWIND, "config.prof_libunwind", BOOL, false) \
    FIXED(CONFIG_STATS, "config.stats", BOOL, true) \
    FIXED(CONFIG_UTRACE, "config.utrace", BOOL, false) \
    FIXED(CONFIG_XMALLOC, "config.xmalloc", BOOL, false) \
    FIXED(OPT_ABORT, "opt.abort", BOOL, false) \
    FIXED(OPT_ABORT_CONF, "opt.abort_conf", BOOL, false) \
    FIXED(OPT_RETAIN, "opt.retain", BOOL, false) \
    X(OPT_DSS, "opt.dss", STRING, READ) \
    FIXED(OPT_NARENAS, "opt.narenas", UNSIGNED, 1) \
    X(OPT_PERCPU_ARENA, "opt.percpu_arena", STRING, READ) \
    X(OPT_BACKGROUND_THREAD, "opt.background_thread", BOOL, READ) \
    FIXED(OPT_MAX_BACKGROUND_THREADS, "opt.max_background_threads", SIZE, 1) \
    X(OPT_DIRTY_DECAY_MS, "opt.dirty_decay_ms", SIGNED, READ) \
    X(OPT_MUZZY_DECAY_MS, "opt.muzzy_decay_ms", SIGNED, READ) \
    X(OPT_STATS_PRINT, "opt.stats_print", BOOL, READ) \
    X(OPT_STATS_PRINT_OPTS, "opt.stats_print_opts", STRING, READ) \
    X(OPT_JUNK, "opt.junk", STRING, READ) \
    FIXED(OPT_ZERO, "opt.zero", BOOL, false) \
    X(OPT_TCACHE, "opt.tcache", BOOL, READ) \
    FIXED(OPT_TCACHE_MAX, "opt.tcache_max", SIZE, MAX_OBJECT_BYTES) \
    X(OPT_THP, "opt.thp", STRING, READ) \
    X(OPT_PROF, "opt.prof", BOOL, READ) \
    X(OPT_PROF_PREFIX, "opt.prof_prefix", STRING, READ) \
    X(OPT_PROF_ACTIVE, "opt.prof_active", BOOL, READ) \
    X(OPT_LG_PROF_SAMPLE, "opt.lg_prof_sample", SIZE, READ) \
    X(OPT_LG_PROF_INTERVAL, "opt.lg_prof_interval", SIGNED, READ) \
    X(OPT_PROF_FINAL, "opt.prof_final", BOOL, READ) \
    X(THREAD_ARENA, "thread.arena", UNSIGNED, BOTH) \
    X(THREAD_TCACHE_ENABLED, "thread.tcache.enabled", BOOL, BOTH) \
    X(THREAD_TCACHE_FLUSH, "thread.tcache.flush", VOID, ACT) \
    X(THREAD_IDLE, "thread.idle", VOID, ACT) \
    X(TCACHE_CREATE, "tcache.create", UNSIGNED, CREATE) \
    X(TCACHE_FLUSH, "tcache.flush", UNSIGNED, WRITE) \
    X(TCACHE_DESTROY, "tcache.destroy", UNSIGNED, WRITE) \
    X(ARENA_INITIALIZED, "arena.@.initialized", BOOL, READ) \
    X(ARENA_DECAY, "arena.@.decay", VOID, ACT) \
    X(ARENA_PURGE, "arena.@.purge", VOID, ACT) \
    X(ARENA_DESTROY, "arena.@.destroy", VOID, ACT) \
    X(ARENA_DIRTY_DECAY_MS, "arena.@.dirty_decay_ms", SIGNED, BOTH) \
    X(ARENA_MUZZY_DECAY_MS, "arena.@.muzzy_decay_ms", SIGNED, BOTH) \
    X(ARENAS_NARENAS, "arenas.narenas", UNSIGNED, READ) \
    X(ARENAS_DIRTY_DECAY_MS, "arenas.dirty_decay_ms", SIGNED, BOTH) \
    X(ARENAS_MUZZY_DECAY_MS, "arenas.muzzy_decay_ms", SIGNED, BOTH) \
    FIXED(ARENAS_QUANTUM, "arenas.quantum", SIZE, MIN_ALIGNMENT) \
    X(ARENAS_PAGE, "arenas.page", SIZE, READ) \
    FIXED(ARENAS_TCACHE_MAX, "arenas.tcache_max", SIZE, MAX_OBJECT_BYTES) \
    FIXED(ARENAS_NBINS, "arenas.nbins", UNSIGNED, CTL_BIN_COUNT) \
    FIXED(ARENAS_NHBINS, "arenas.nhbins", UNSIGNED, CTL_BIN_COUNT) \
    X(BIN_SIZE, "arenas.bin.#.size", SIZE, READ) \
    X(BIN_NREGS, "arenas.bin.#.nregs", UNSIGNED, READ) \
    X(BIN_SLAB_SIZE, "arenas.bin.#.slab_size", SIZE, READ) \
    FIXED(ARENAS_NLEXTENTS, "arenas.nlextents", UNSIGNED, 0) \
    X(ARENAS_CREATE, "arenas.create", UNSIGNED, CREATE) \
    X(PROF_ACTIVE, "prof.active", BOOL, BOTH) \
    X(PROF_DUMP, "prof.dump", STRING, WRITE) \
    X(PROF_PREFIX, "prof.prefix", STRING, WRITE) \
    X(PROF_RESET, "prof.reset", SIZE, WRITE) \
    X(PROF_LG_SAMPLE, "prof.lg_sample", SIZE, READ) \
    X(PROF_INTERVAL, "prof.interval", SIZE, READ) \
    X(STATS_ALLOCATED, "stats.allocated", SIZE, READ) \
    X(STATS_ACTIVE, "stats.active", SIZE, READ) \
    X(STATS_METADATA, "stats.metadata", SIZE, READ) \
    FIXED(STATS_METADATA_THP, "stats.metadata_thp", SIZE, 0) \
    X(STATS_RESIDENT, "stats.resident", SIZE, READ) \
    X(STATS_MAPPED, "stats.mapped", SIZE, READ) \
    X(STATS_RETAINED, "stats.retained", SIZE, READ) \
    X(STATS_NUM_THREADS, "stats.background_thread.num_threads", SIZE, READ) \
    X(EACH_NTHREADS, "stats.arenas.@.nthreads", UNSIGNED, READ) \
    X(EACH_DIRTY_DECAY_MS, "stats.arenas.@.dirty_decay_ms", SIGNED, READ) \
    X(EACH_MUZZY_DECAY_MS, "stats.arenas.@.muzzy_decay_ms", SIGNED, READ) \
    X(EACH_PACTIVE, "stats.arenas.@.pactive", SIZE, READ) \
    X(EACH_PDIRTY, "stats.arenas.@.pdirty", SIZE, READ) \
    FIXED(EACH_PMUZZY, "stats.arenas.@.pmuzzy", SIZE, 0) \
    X(EACH_MAPPED, "stats.arenas.@.mapped", SIZE, READ) \
    X(EACH_RETAINED, "stats.arenas.@.retained", SIZE, READ) \
    X(EACH_RESIDENT, "stats.arenas.@.resident", SIZE, READ) \
    X(EACH_TCACHE_BYTES, "stats.arenas.@.tcache_bytes", SIZE, READ) \
    X(EACH_DIRTY_PURGED, "stats.arenas.@.dirty_purged", SIZE, READ) \
    FIXED(EACH_MUZZY_PURGED, "stats.arenas.@.muzzy_purged", SIZE, 0) \
    X(EACH_SMALL_ALLOCATED, "stats.arenas.@.small.allocated", SIZE, READ) \
    X(EACH_LARGE_ALLOCATED, "stats.arenas.@.large.allocated", SIZE, READ) \
    X(EACH_CURREGS, "stats.arenas.@.bins.#.curregs", SIZE, READ) \
    X(EACH_CURSLABS, "stats.arenas.@.bins.#.curslabs", SIZE, READ)
/* clang-format on */

enum ctl_id {
#define X(id, ...) CTL_##id,
    CTL_TABLE(X, X)
#undef X
    CTL_COUNT
};

struct ctl_spec {
    char name[CTL_MAX_NAME_BYTES];
    uint8_t type;
    uint8_t access;
    uint32_t fixed_value;
};

/* A name with its indexes, which are 0 where it has none. */
struct ctl_query {
    enum ctl_id id;
    size_t arena;
    size_t bin;
};

extern HIDDEN const struct ctl_spec ctl_specs[CTL_COUNT];

/* Takes the first words of a name too. Returns the length of the MIB, or 0 if there is no such
 * name. */
size_t ctl_names_to_mib(const char *name, size_t mib[CTL_MAX_MIB_LENGTH]);

/* False unless the MIB is that of a whole name. It may hold anything. */
bool ctl_names_resolve(const size_t mib[], size_t length, struct ctl_query *query);
