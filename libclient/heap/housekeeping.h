/* Work on the heap as a whole: timed trimming and release, retuning, and fork. One lock serialises
 * it. The agent thread keeps the time; without one, slow paths do.
 *
 * Threads: any, holding no lock of the heap. Where call_is_unsafe, retuning and releasing do
 * nothing. */
#pragma once

#include "libclient/heap/cache_registry.h"
#include "libclient/heap/settings.h"

extern HIDDEN struct lock housekeeping_lock;
/* The heap's size when sampling was last switched on. */
extern HIDDEN _Atomic size_t housekeeping_unsampled_bytes;

/* If set, it is called under the lock after each retune and each release that was asked for. */
extern HIDDEN void (*_Atomic housekeeping_observer)(void);

/* Does the timed work, and returns how soon it should be called again. */
int64_t housekeeping_tick(int64_t now_ms);

/* For the end of a slow path: does whatever is due, unless another thread is at it. */
void housekeeping_poll(int64_t now_ms);

/* While true, slow paths leave the timed work to the caller of housekeeping_tick. */
void housekeeping_set_attended(bool attended);

/* Changes tunables, and brings the heap within the new values before it returns. */
void housekeeping_retune(const struct settings_change *change);

/* Empties every cache, hollows every span and releases all free pages. Returns the bytes released.
 */
size_t housekeeping_release_all(void);

/* Releases free pages only, as page_release does. */
size_t housekeeping_release_pages(size_t max_bytes, size_t unit_bytes);

/* Releases only the pages between objects in use. Returns the bytes. */
size_t housekeeping_hollow(void);

/* Brings STAT_RELEASABLE up to date, unless that has just been done and took long. Otherwise it is
 * as of the last timed sweep. */
void housekeeping_count_releasable(void);

/* After an allocation of this size has failed: frees what it can. False if no retry can succeed. */
bool housekeeping_make_room(size_t bytes);

/* As cache_registry_divert. */
void housekeeping_divert(enum diversion reason, bool on);

/* Between these no other thread is in a slow path, and the caller may still allocate. */
void housekeeping_before_fork(void);
void housekeeping_after_fork(bool in_child);
