#pragma once

#include "daemon/daemon.h"

/* Has the next turn of the loop do what tcmd's timers do, and takes a scrape. */
static inline void pass_time(struct daemon *tcmd)
{
    event_active(tcmd->tick, EV_TIMEOUT, 0);
    event_active(tcmd->steering.round, EV_TIMEOUT, 0);
    struct evbuffer *page = evbuffer_new();
    page_write(&tcmd->page, page);
    evbuffer_free(page);
}
