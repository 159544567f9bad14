/* What the program's way with blocks says about the next: which freed pages are worth keeping.
 *
 * Pages are kept where they are likely to be needed again at once. Otherwise the program may be
 * about to use the memory by some way that we cannot see, such as mmap, and keeping them would
 * double its peak.
 * Threads: any; nothing here locks, and a lost update costs only speed or a few seconds' memory. */
#pragma once

#include "libclient/heap/terms.h"

/* More than this is too much to hold back on a guess, however briefly. */
#define BLOCK_HABITS_MAX_KEPT_BYTES MEBIBYTES(256)
enum {
    BLOCK_HABITS_COMEBACK_MS = 100
};

/* True of a block that is larger than any that has been freed, and of every giant. glibc would map
 * it. False of all while the program wants its free pages kept for ever. */
bool block_habits_is_novel(size_t bytes);

/* True of a novel block whose pages are not expected to be needed again: any, unless the program is
 * churning blocks below a giant's size. */
bool block_habits_is_passing(size_t bytes);

/* Notes that a block of a familiar size has needed new pages. If a novel one has only just given
 * its own up, the program counts as churning until it pauses. */
void block_habits_note_new_pages(void);
bool block_habits_is_churning(void);

/* Notes a block that is allocated, or has grown. Returns how many giants in a row, with this one,
 * have taken the place of a dense one of about their size. */
unsigned block_habits_note_allocation(size_t bytes, int64_t now_ms);

struct block_farewell {
    size_t bytes;
    bool is_novel;
    bool is_dense_giant;
};

/* Notes a block that is about to be freed. Returns how many free bytes should be released at once:
 * none, its own, or all that a long run of frees has left. */
size_t block_habits_note_free(struct block_farewell block, int64_t now_ms);

/* Notes that freeing it, which may have taken long, is over. */
void block_habits_note_time(int64_t now_ms);
