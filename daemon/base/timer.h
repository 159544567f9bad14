/* libevent's timers, in the milliseconds that the rest of tcmd counts in. */
#pragma once

#include <event2/event.h>

/* Starts it afresh. One made with EV_PERSIST repeats. */
static inline void timer_start(struct event *timer, uint64_t duration_ms)
{
    struct timeval duration = {(time_t)(duration_ms / 1000),
                               (suseconds_t)(duration_ms % 1000 * 1000)};
    event_add(timer, &duration);
}
