#include "libclient/agent/offer.h"

#include "libclient/agent/figures.h"
#include "libclient/agent/link.h"
#include "libclient/agent/pane.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/process.h"
#include "libclient/os/socket.h"

#include <errno.h>

enum {
    LOOK_INTERVAL_MS = 250,
    /* A tcmd that takes no window may be busy, stopped, or too old. The wait doubles each time. */
    FIRST_PATIENCE_MS = 4000,
    MAX_PATIENCE_MS = 64000,
};

static _Atomic int64_t next_look_ms;
static _Atomic uint64_t socket_identity; /* 0 if there is none */
static int64_t next_offer_ms;            /* to the same socket */
static int64_t patience_ms;
static bool has_looked;
static atomic_bool was_attended;

bool offer_is_due(int64_t now_ms)
{
    if (likely(now_ms < load_relaxed(next_look_ms)))
        return false;
    if (!offer_is_attended(WINDOW_BEAT_MS + WINDOW_BEAT_MS / 8))
        return true;
    store_relaxed(was_attended, true);
    store_relaxed(next_look_ms, now_ms + LOOK_INTERVAL_MS);
    return false;
}

bool offer_has_taker(void)
{
    return load_relaxed(socket_identity) != 0;
}

bool offer_is_attended(int64_t within_ms)
{
    const struct window *window = pane_window();
    int64_t now_ms = os_unix_time_ms();
    int64_t attended_ms = window ? load_relaxed(window->attended_ms) : 0;
    return attended_ms > now_ms - within_ms && attended_ms < now_ms + within_ms;
}

/* Under the housekeeping lock, so that no fork copies the descriptors. */
static bool offer(void)
{
    int socket_fd = link_connect();
    if (socket_fd < 0)
        return false;
    int window_fd = pane_make();
    bool is_sent = false;
    if (window_fd >= 0) {
        figures_take_locked();
        is_sent = os_socket_send_descriptor(socket_fd, WINDOW_OFFER, window_fd) == 0;
        os_socket_close(window_fd);
    }
    os_socket_close(socket_fd);
    return is_sent;
}

void offer_renew(int64_t now_ms, bool offers)
{
    store_relaxed(next_look_ms, now_ms + LOOK_INTERVAL_MS);
    if (offer_is_attended(FIRST_PATIENCE_MS))
        next_offer_ms = now_ms + 1;
    else if (atomic_exchange(&was_attended, false))
        next_offer_ms = patience_ms = 0;
    bool is_first = !has_looked;
    has_looked = true;
    uint64_t identity = os_may(OS_OFFER_WINDOW | OS_RUN_AGENT) ? link_socket_identity() : 0;
    if (identity != load_relaxed(socket_identity))
        next_offer_ms = patience_ms = 0;
    store_relaxed(socket_identity, identity);
    if (!offers || !identity || now_ms < next_offer_ms)
        return;

    /* The first offer comes straight after the first look at the filters. */
    if (!is_first)
        os_filter_look_again();
    if (!os_may(OS_OFFER_WINDOW))
        return;
    if (!lock_try(&housekeeping_lock)) {
        store_relaxed(next_look_ms, now_ms);
        return;
    }
    bool is_sent = offer();
    lock_release(&housekeeping_lock);
    int64_t least_ms = is_sent ? FIRST_PATIENCE_MS : LOOK_INTERVAL_MS;
    int64_t most_ms = is_sent ? MAX_PATIENCE_MS : FIRST_PATIENCE_MS;
    patience_ms = (int64_t)clamp_size(2 * (size_t)patience_ms, (size_t)least_ms, (size_t)most_ms);
    next_offer_ms = now_ms + patience_ms;
}

void offer_after_fork_in_child(void)
{
    pane_after_fork_in_child();
    store_relaxed(next_look_ms, 0);
    next_offer_ms = patience_ms = 0;
}
