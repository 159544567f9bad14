/* A window that tcmd has taken, in the terms of the protocol: it reads as a Report, and requests
 * become orders. A report shows the tunables as they will be once the process has obeyed. */
#pragma once

#include "common/report.h"
#include "daemon/host/fd_store.h"
#include "daemon/host/window_file.h"
#include "daemon/transport/access.h"
#include "proto/text.h"

struct view {
    struct window_file file;
    struct access *access;
    struct account *account; /* that holds a place for it */
    struct window_owner owner;
    bool is_stored;
    bool is_lost; /* left or spoilt by its process, and about to be freed */
    /* Its role's timer, which is run when there are requests to see to, and what that needs. */
    struct event *errand;
    struct roster *roster;
    struct process *process;

    uint64_t hold_lapses_ms; /* 0, or when to take back a hold that the process has not seen */

    /* As last reported. */
    struct window_figures figures;
    uint64_t revision;
    uint64_t rss_heap_bytes; /* the heap's size when RSS was last read */
};

/* A Report and all that it points to. */
struct view_report {
    Tcm__Report report;
    struct window_reading reading;
    Tcm__Tunable tunables[WINDOW_MAX_TUNABLES];
    Tcm__Tunable *tunable_pointers[WINDOW_MAX_TUNABLES];
    Tcm__SizeClass classes[WINDOW_MAX_CLASSES];
    Tcm__SizeClass *class_pointers[WINDOW_MAX_CLASSES];
    Tcm__Thread threads[WINDOW_MAX_THREADS];
    Tcm__Thread *thread_pointers[WINDOW_MAX_THREADS];
    char *skipped[WINDOW_MAX_TUNABLES];
};

/* Ends it everywhere: the mapping, the descriptor, and its places in the account and the store. */
void view_free(struct view *view);

/* Each of the next two returns NULL, or what is wrong with the window. */

/* Begins a report with the statistics. *has_changed says whether anything differs from the last. */
const char *view_read(struct view *view, struct view_report *into, bool *has_changed);

/* Adds the tunables, if into->reading.is_whole turns out true. */
const char *view_add_tunables(struct view *view, struct view_report *into);

void view_add_details(const struct view *view, const Tcm__ReportRequest *wanted,
                      struct view_report *into);

/* Adds a request to the orders in a whole reading. False, with the cause in `why` and nothing
 * added, if the process would refuse it. */
bool view_order_change(const struct view *view, const Tcm__Apply *apply, struct view_report *from,
                       struct text *why);

/* Writes the orders of such a reading, and brings the report up to date. Returns the sequence that
 * the process will show once it has obeyed. */
uint64_t view_send_orders(struct view *view, struct view_report *from);
