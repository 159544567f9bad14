/* The window: a small sealed memfd through which tcmd sees and tunes a process that has no agent
 * thread. docs/window.md tells how it is offered, kept and ended. The rest of its file holds the
 * ledger (ledger.h).
 *
 * Each side writes only its own parts, reads the other's into a copy, and checks that as it would a
 * message. A later release may use the spare words and add pages; it raises oldest_reader only for
 * a change that an older tcmd cannot ignore. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define WINDOW_MAGIC 0x776f646e69776374ULL /* "tcwindow" */
/* The bytes that carry the descriptor. They are fewer than a frame's header, so a tcmd that knows
 * no windows sees a connection that said nothing. */
#define WINDOW_OFFER "win"

enum {
    WINDOW_VERSION = 1,
    WINDOW_OLDEST_READER = 1,
    WINDOW_BYTES = 8192,
    WINDOW_MAX_BYTES = 4 << 20,

    WINDOW_MAX_STATS = 64,
    WINDOW_MAX_TUNABLES = 20,
    WINDOW_MAX_SOURCES = 8,
    WINDOW_MAX_CLASSES = 112,
    WINDOW_MAX_THREADS = 12,
    WINDOW_ORDERED_SOURCES = 3,

    /* tcmd writes attended_ms this often. */
    WINDOW_BEAT_MS = 1000,
};

/* Why a process has the agent thread, or has not. The numbers are on the wire. */
enum agent_reason {
    AGENT_REASON_NONE = 0,
    AGENT_REASON_REFUSED = 1, /* it has earned one, which could not start */
    AGENT_REASON_ALWAYS = 2,
    AGENT_REASON_THREADS = 3,
    AGENT_REASON_IDLE_MEMORY = 4,
    AGENT_REASON_SAMPLING = 5,
};

static inline bool agent_reason_has_thread(uint32_t reason)
{
    return reason > AGENT_REASON_REFUSED;
}

/* Written once, before the window is offered. */
struct window_header {
    uint64_t magic;
    uint32_t version;
    uint32_t oldest_reader;
    char release[24];
    uint32_t stat_count;
    uint32_t tunable_count;
};

struct window_tunable {
    char name[40];
    int64_t least;
    int64_t most;
    int64_t values[WINDOW_MAX_SOURCES]; /* by enum tunable_source */
    uint64_t source_mask;               /* bit n: source n holds a value */
};

/* The process's, under `settings_sequence`. */
struct window_settings {
    uint64_t obeyed_sequence; /* of the last orders that it carried out */
    struct window_tunable tunables[WINDOW_MAX_TUNABLES];
};

/* Unsets first, then sets. Bits and indexes follow the order of window_settings.tunables. */
struct window_change {
    uint32_t unset_mask;
    uint32_t set_mask;
    int64_t values[WINDOW_MAX_TUNABLES];
};

/* tcmd's, under `orders_sequence`: all that it has asked for since the process last obeyed. To obey
 * twice does no harm. */
struct window_orders {
    struct window_change changes[WINDOW_ORDERED_SOURCES]; /* see window_ordered_source */
    uint64_t wants_release;
    uint64_t hold_token; /* 0, or as in a ProfileRequest */
    uint64_t hold_ms;
    uint64_t spare[5];
};

/* As the messages SizeClass and Thread. A row whose first word is 0 is unused. */
struct window_class {
    uint32_t object_bytes;
    uint32_t span_kibibytes;
    uint64_t in_use_count;
    uint32_t thread_cache_count;
    uint32_t transfer_cache_count;
    uint64_t central_cache_count;
};

struct window_thread {
    uint64_t tid;
    uint64_t cached_bytes;
    uint64_t share_bytes;
    uint64_t slow_path_count;
    uint64_t idle_ms;
};

/* The process's. Each word is true on its own, so a busy process never keeps its reader waiting. */
struct window_figures {
    uint64_t agent_reason;
    uint64_t sample_count;
    uint64_t stats[WINDOW_MAX_STATS]; /* as in a Report */
};

/* The process's: what tcmd needs to judge how it ended. Each word is true on its own. */
struct window_life {
    uint64_t is_kept;         /* 0 from a libtcm that writes none of this, and no ledger */
    uint64_t heap_bytes;      /* as of the figures or of the last sample, whichever came later */
    uint64_t inherited_bytes; /* the heap's size when the process was forked */
    uint64_t has_exited;      /* it has run exit */
    uint64_t failure_count;   /* of allocations, since the window was made */
    uint64_t failed_bytes;    /* what the last of those asked for */
    uint64_t failed_heap_bytes;
    char name[16]; /* for a process that has gone before tcmd could ask the kernel */
};

struct window_details {
    struct window_class classes[WINDOW_MAX_CLASSES];
    struct window_thread threads[WINDOW_MAX_THREADS];
};

struct window {
    struct window_header header;
    /* A sequence is odd while its part is being written. */
    _Atomic uint64_t settings_sequence;
    _Atomic uint64_t orders_sequence;
    _Atomic int64_t attended_ms; /* tcmd's: the Unix time of its last look */
    struct window_figures figures;
    struct window_settings settings;
    struct window_orders orders;
    struct window_life life;
    _Alignas(WINDOW_BYTES / 2) struct window_details details;
};

_Static_assert(sizeof(struct window) == WINDOW_BYTES &&
                   offsetof(struct window, details) == WINDOW_BYTES / 2,
               "a routine look reads one page");

/* The enum tunable_source of window_orders.changes[index]. */
unsigned window_ordered_source(size_t index);

/* Copies to or from a window, a whole word at a time. */
void window_copy(void *to, const void *from, size_t bytes);

/* Makes a sequence odd. Returns what to store to it once its part has been written. */
uint64_t window_begin_write(_Atomic uint64_t *sequence);

/* One attempt to read such a part. False if it was being written. */
bool window_read(const _Atomic uint64_t *sequence, const void *part, void *to, size_t bytes,
                 uint64_t *sequence_read);
