/* Takes the windows that processes offer, and looks at each once a second.
 *
 * Most processes end within moments, so an offer first waits as a newcomer, which costs a
 * descriptor, a peek for the recorder, and no look at /proc. */
#pragma once

#include "daemon/roles/roster.h"

struct windows {
    struct event_base *base;
    struct access *access;
    struct roster *roster;

    TAILQ_HEAD(, newcomer) newcomers; /* oldest first */
    struct event *muster;
};

/* The parts that it uses must have been set. */
void windows_start(struct windows *windows);

/* Leaves the stored windows in systemd's store, for the next tcmd. */
void windows_stop(struct windows *windows);

struct window_taker windows_taker(struct windows *windows);

/* As fd_store_recover, whose result it returns. */
int windows_recover(struct windows *windows);

/* Ends the wait of this process's offer, if it has made one; for 0, of every offer. */
void windows_admit_now(struct windows *windows, uint32_t pid);

/* Call it every WINDOW_BEAT_MS. */
void windows_look(struct windows *windows, uint64_t now_ms);
