/* The ledger: a process's live samples, totalled by call stack, and the modules that those stacks
 * run through. It follows the window in the window's file, so it outlives the process.
 *
 * Only the process writes it, and it may die between any two stores. So each figure is true on its
 * own, a record is cut before `used_bytes` covers it and never changes its length, and a row whose
 * frames do not hash to its id is being rewritten, or is free. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    LEDGER_VERSION = 1,
    /* Every record's length is a multiple of this, and so is the offset of the first. */
    LEDGER_UNIT_BYTES = 128,
    /* Estimated objects are counted in parts, so that their sums stay exact. */
    LEDGER_PARTS_PER_OBJECT = 256,
    /* Growth is known since a moment that lies between one and two of these back. */
    LEDGER_PERIOD_MS = 150000,
    LEDGER_MAX_BUILD_ID_BYTES = 32,
    LEDGER_MAX_PATH_BYTES = 432,
    /* Modules that were loaded at the same addresses, one after the other, differ in the bits from
     * here up. So do their frames. */
    LEDGER_TAG_SHIFT = 56,
};

/* Moments of which each row remembers its amount. A mark moves when its epoch changes. A row that
 * holds an older epoch has not changed since then, so a move writes to no row. */
enum ledger_mark {
    LEDGER_MARK_PEAK,    /* when the most was live */
    LEDGER_MARK_FAILURE, /* the last failed allocation */
    LEDGER_MARK_EVEN,    /* the start of the last even period of Unix time */
    LEDGER_MARK_ODD,
    LEDGER_MARK_COUNT
};

struct ledger_header {
    uint64_t version;    /* 0 until there is a ledger */
    uint64_t used_bytes; /* with the header */
    uint64_t begun_ms;   /* Unix time */
    uint64_t epochs[LEDGER_MARK_EVEN];
    /* As in a Profile. */
    uint64_t interval_bytes;
    uint64_t is_automatic;
    uint64_t next_sequence;
    uint64_t unsampled_bytes;
    uint64_t dropped_count;
    uint64_t padding_bytes;
};

enum ledger_kind {
    LEDGER_KIND_ROW = 1,
    LEDGER_KIND_MODULE = 2,
    LEDGER_KIND_FAILURE = 3, /* a row with no amounts: the stack of the last failed allocation */
};

/* A reader passes over a kind that it does not know. */
struct ledger_record {
    uint32_t bytes;
    uint32_t kind;
};

struct ledger_amount {
    uint64_t sample_count;
    uint64_t object_parts;
    uint64_t bytes;
    uint64_t usable_bytes;
};

/* The row of depth 0 holds the stacks that there was no room for. */
struct ledger_row {
    struct ledger_record record;
    uint64_t id;
    struct ledger_amount live;
    struct {
        uint64_t epoch;
        struct ledger_amount amount;
    } marks[LEDGER_MARK_COUNT];
    uint64_t depth;
    uint64_t frames[]; /* return addresses, innermost first */
};

struct ledger_module {
    struct ledger_record record;
    uint64_t start;
    uint64_t end;
    uint64_t bias;
    uint64_t inode; /* or 0 */
    uint64_t build_id_bytes;
    uint8_t build_id[LEDGER_MAX_BUILD_ID_BYTES];
    char path[LEDGER_MAX_PATH_BYTES];
};

_Static_assert(sizeof(struct ledger_header) <= LEDGER_UNIT_BYTES &&
                   sizeof(struct ledger_module) % LEDGER_UNIT_BYTES == 0,
               "records begin at whole units");

enum {
    LEDGER_STACKLESS_ID = 1
};

/* Never 0. It is part of the format. */
static inline uint64_t ledger_stack_id(const uint64_t frames[], size_t depth)
{
    uint64_t hash = depth;
    for (size_t i = 0; i < depth; i++) {
        hash = (hash ^ frames[i]) * 0x9e3779b97f4a7c15U;
        hash ^= hash >> 32;
    }
    return depth ? hash | (LEDGER_STACKLESS_ID + 1) : LEDGER_STACKLESS_ID;
}

static inline uint64_t ledger_epoch(const struct ledger_header *header, enum ledger_mark mark,
                                    uint64_t unix_ms)
{
    return mark < LEDGER_MARK_EVEN ? header->epochs[mark]
                                   : (unix_ms / LEDGER_PERIOD_MS + (mark == LEDGER_MARK_ODD)) / 2;
}

static inline const struct ledger_amount *ledger_amount_at(const struct ledger_row *row,
                                                           enum ledger_mark mark, uint64_t epoch)
{
    return row->marks[mark].epoch == epoch ? &row->marks[mark].amount : &row->live;
}
