#include "libclient/agent/agent_loop.h"

#include "libclient/agent/commands.h"
#include "libclient/agent/figures.h"
#include "libclient/agent/link.h"
#include "libclient/agent/offer.h"
#include "libclient/agent/orders.h"
#include "libclient/agent/reason.h"
#include "libclient/agent/report.h"
#include "libclient/agent/sampling_hold.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/process.h"
#include "libclient/os/thread.h"

#include <string.h>

enum {
    /* A process that ends sooner than this never bothers the daemon. */
    FIRST_WAKE_MS = 250,
    /* With the default release delay, a burst freed as we doze off still goes within 10 s. */
    MAX_SLEEP_MS = 3000,
    MIN_DOZE_LIMIT_MS = 100,
    REPORT_INTERVAL_MS = 1000,
    FIRST_RETRY_MS = 100,
    ROLL_CALL_INTERVAL_MS = 2000,
    /* The coarse clock may lag a sleep by one kernel tick. */
    CLOCK_SLACK_MS = 10,
};

static struct {
    bool is_isolated;
    int64_t now_ms;
    int64_t next_roll_call_ms;
    int64_t next_tick_ms;
    int64_t changed_ms; /* when a statistic last moved */
    uint64_t stats[STAT_COUNT];

    bool is_greeted;
    int64_t greeted_until_ms; /* the last moment at which the daemon was there */
    int64_t next_connect_ms;
    int64_t retry_ms;

    int64_t reported_ms;
    uint64_t reported_revision;
    uint32_t reported_reason;
    uint64_t reported_stats[STAT_COUNT];
} loop;

static int64_t min_ms(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static void publish(bool is_first)
{
    uint64_t revision = settings_revision();
    Tcm__Report *report = report_begin(is_first ? NULL : loop.stats);
    bool has_new_settings = is_first || revision != loop.reported_revision;
    if (!has_new_settings && report->agent_reason == loop.reported_reason &&
        memcmp(report->stats, loop.reported_stats, sizeof loop.stats) == 0)
        return;
    if (has_new_settings)
        report_add_tunables(report);

    link_send(&FRAME_OF(REPORT, report, report));
    loop.reported_ms = loop.now_ms;
    loop.reported_revision = revision;
    loop.reported_reason = report->agent_reason;
    memcpy(loop.reported_stats, report->stats, sizeof loop.stats);
}

static void drop_lapsed_lease(void)
{
    if (!loop.is_greeted && loop.now_ms - loop.greeted_until_ms >= ORDERS_LEASE_MS &&
        !offer_is_attended(ORDERS_LEASE_MS))
        orders_end_lease();
}

/* A burst that is freed while we doze must not be kept much longer than was asked for. */
static int64_t longest_doze_ms(void)
{
    int64_t delay_ms = settings_value(TUNABLE_RELEASE_DELAY_MS);
    return delay_ms < 0 ? MAX_SLEEP_MS
                        : (int64_t)clamp_size((size_t)delay_ms, MIN_DOZE_LIMIT_MS, MAX_SLEEP_MS);
}

/* False if there is no reason left to stay. */
static bool tick(void)
{
    /* Not before now: an agent that is replaced again and again may never get this far. */
    housekeeping_set_attended(true);
    if (loop.is_isolated && loop.now_ms >= loop.next_roll_call_ms) {
        loop.next_roll_call_ms = loop.now_ms + ROLL_CALL_INTERVAL_MS;
        os_thread_follow_if_abandoned();
    }
    drop_lapsed_lease();
    if (!reason_is_always && offer_is_due(loop.now_ms))
        offer_renew(loop.now_ms, loop.is_isolated);
    int64_t interval_ms = housekeeping_tick(loop.now_ms);

    uint64_t stats[STAT_COUNT];
    figures_take(stats, !loop.is_greeted);
    if (memcmp(stats, loop.stats, sizeof stats) != 0)
        loop.changed_ms = loop.now_ms;
    memcpy(loop.stats, stats, sizeof stats);
    int64_t doze_ms = min_ms((loop.now_ms - loop.changed_ms) / 4, longest_doze_ms());
    loop.next_tick_ms = loop.now_ms + (doze_ms > interval_ms ? doze_ms : interval_ms);
    loop.next_tick_ms = min_ms(loop.next_tick_ms, sampling_hold_expire(loop.now_ms));

    enum agent_reason reason = reason_to_stay(loop.now_ms);
    if (reason != AGENT_REASON_NONE)
        pane_show_reason(reason);
    if (loop.is_greeted && loop.now_ms - loop.reported_ms >= REPORT_INTERVAL_MS && link_can_send())
        publish(false);
    return reason != AGENT_REASON_NONE;
}

static void connect_to_daemon(void)
{
    loop.next_connect_ms = loop.now_ms + loop.retry_ms;
    loop.retry_ms = min_ms(2 * loop.retry_ms, MAX_SLEEP_MS);
    if (!link_open())
        return;
    Tcm__Hello hello = framing_hello(TCM__ROLE__ROLE_AGENT);
    link_send(&FRAME_OF(HELLO, hello, &hello));
}

static void handle(const Tcm__Frame *frame)
{
    /* tcmd may have written to the window just before we connected. */
    orders_obey();
    if (frame && loop.is_greeted) {
        const Tcm__Frame *answer = commands_execute(frame);
        if (answer)
            link_send(answer);
        /* A command may have shortened the release delay. */
        loop.next_tick_ms = min_ms(loop.next_tick_ms, loop.now_ms + FIRST_WAKE_MS);
    } else if (frame && frame->body_case == TCM__FRAME__BODY_HELLO &&
               framing_accepts(frame->hello)) {
        loop.is_greeted = true;
        loop.retry_ms = FIRST_RETRY_MS;
        publish(true);
    } else {
        link_close();
    }
}

static void converse(void)
{
    if (!link_is_open() && loop.now_ms >= loop.next_connect_ms)
        connect_to_daemon();

    /* One frame a turn, so that a chatty daemon cannot hold up the housekeeping. */
    size_t body_bytes;
    const uint8_t *body = link_can_send() ? link_receive(&body_bytes) : NULL;
    if (body)
        handle(commands_decode(body, body_bytes));

    if (loop.is_greeted && !link_is_open()) {
        loop.is_greeted = false;
        loop.greeted_until_ms = loop.now_ms;
        loop.next_connect_ms = loop.now_ms + loop.retry_ms;
    }
}

void agent_loop_begin(bool is_isolated)
{
    memset(&loop, 0, sizeof loop);
    loop.is_isolated = is_isolated;
    loop.now_ms = loop.changed_ms = loop.greeted_until_ms = os_now_ms();
    loop.next_tick_ms = loop.now_ms + FIRST_WAKE_MS;
    /* A profile may be waiting for the connection. */
    bool is_awaited = pane_reason() == AGENT_REASON_SAMPLING && offer_is_attended(ORDERS_LEASE_MS);
    loop.next_connect_ms = !is_isolated ? INT64_MAX : is_awaited ? loop.now_ms : loop.next_tick_ms;
    reason_begin(pane_reason(), loop.now_ms);
    loop.retry_ms = FIRST_RETRY_MS;
    link_reset();
}

bool agent_loop_sleep(void)
{
    /* Once retries are slow, they wait for a tick rather than wake us themselves. */
    bool is_retrying = !link_is_open() && loop.retry_ms < MAX_SLEEP_MS;
    int64_t wake_ms = min_ms(loop.next_tick_ms, is_retrying ? loop.next_connect_ms : INT64_MAX);
    link_wait(wake_ms - os_now_ms() + CLOCK_SLACK_MS);
    loop.now_ms = os_now_ms();
    return loop.now_ms >= wake_ms || link_is_open() || loop.is_greeted;
}

bool agent_loop_work(void)
{
    orders_obey();
    bool stays = loop.now_ms < loop.next_tick_ms || tick();
    converse();
    return stays;
}

void agent_loop_connect_now(void)
{
    if (loop.is_isolated && !link_is_open())
        connect_to_daemon();
}
