#include "libclient/agent/agent_loop.h"

#include "libclient/agent/commands.h"
#include "libclient/agent/link.h"
#include "libclient/agent/report.h"
#include "libclient/heap/census.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/os/process.h"

#include <string.h>

enum {
    /* A process that ends sooner than this never bothers the daemon. */
    FIRST_WAKE_MS = 250,
    /* With the default release delay, a burst freed just after we doze off still goes within 10 s.
     */
    MAX_SLEEP_MS = 3000,
    REPORT_INTERVAL_MS = 1000,
    FIRST_RETRY_MS = 100,
    AUTO_LEASE_MS = 5000,
    /* The coarse clock may lag a sleep by one kernel tick. */
    CLOCK_SLACK_MS = 10,
};

struct loop {
    int64_t now_ms;
    int64_t next_tick_ms;
    int64_t changed_ms; /* when a statistic last moved */
    uint64_t stats[STAT_COUNT];

    bool is_greeted;
    int64_t greeted_until_ms; /* the last moment at which the daemon was there */
    int64_t next_connect_ms;
    int64_t retry_ms;

    int64_t reported_ms;
    uint64_t reported_revision;
    uint64_t reported_stats[STAT_COUNT];
};

static int64_t min_ms(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static void publish(struct loop *loop, bool is_first)
{
    uint64_t revision = settings_revision();
    Tcm__Report *report = report_begin(is_first ? NULL : loop->stats);
    bool has_new_settings = is_first || revision != loop->reported_revision;
    if (!has_new_settings && memcmp(report->stats, loop->reported_stats, sizeof loop->stats) == 0)
        return;
    if (has_new_settings)
        report_add_tunables(report);

    Tcm__Frame frame = TCM__FRAME__INIT;
    frame.body_case = TCM__FRAME__BODY_REPORT;
    frame.report = report;
    link_send(&frame);
    loop->reported_ms = loop->now_ms;
    loop->reported_revision = revision;
    memcpy(loop->reported_stats, report->stats, sizeof loop->stats);
}

static void drop_lapsed_lease(const struct loop *loop)
{
    bool has_lease = false;
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++)
        has_lease |= (settings_source_mask(id) & 1U << SOURCE_AUTO) != 0;
    if (has_lease && !loop->is_greeted && loop->now_ms - loop->greeted_until_ms >= AUTO_LEASE_MS)
        housekeeping_retune(&(struct settings_change){.source = SOURCE_AUTO, .unset_mask = ~0U});
}

static void tick(struct loop *loop)
{
    drop_lapsed_lease(loop);
    int64_t interval_ms = housekeeping_tick(loop->now_ms);

    uint64_t stats[STAT_COUNT];
    census_stats(stats);
    if (memcmp(stats, loop->stats, sizeof stats) != 0)
        loop->changed_ms = loop->now_ms;
    memcpy(loop->stats, stats, sizeof stats);
    int64_t doze_ms = min_ms((loop->now_ms - loop->changed_ms) / 4, MAX_SLEEP_MS);
    loop->next_tick_ms = loop->now_ms + (doze_ms > interval_ms ? doze_ms : interval_ms);

    if (loop->is_greeted && loop->now_ms - loop->reported_ms >= REPORT_INTERVAL_MS &&
        link_can_send())
        publish(loop, false);
}

static void connect_to_daemon(struct loop *loop)
{
    loop->next_connect_ms = loop->now_ms + loop->retry_ms;
    loop->retry_ms = min_ms(2 * loop->retry_ms, MAX_SLEEP_MS);
    if (!link_open())
        return;
    Tcm__Hello hello = framing_hello(TCM__ROLE__ROLE_AGENT);
    Tcm__Frame frame = TCM__FRAME__INIT;
    frame.body_case = TCM__FRAME__BODY_HELLO;
    frame.hello = &hello;
    link_send(&frame);
}

static void handle(struct loop *loop, const Tcm__Frame *frame)
{
    if (frame && loop->is_greeted) {
        const Tcm__Frame *answer = commands_execute(frame);
        if (answer)
            link_send(answer);
        /* A command may have shortened the release delay. */
        loop->next_tick_ms = min_ms(loop->next_tick_ms, loop->now_ms + FIRST_WAKE_MS);
    } else if (frame && frame->body_case == TCM__FRAME__BODY_HELLO &&
               framing_accepts(frame->hello)) {
        loop->is_greeted = true;
        loop->retry_ms = FIRST_RETRY_MS;
        publish(loop, true);
    } else {
        link_close();
    }
}

static void converse(struct loop *loop)
{
    if (!link_is_open() && loop->now_ms >= loop->next_connect_ms)
        connect_to_daemon(loop);

    /* One frame a turn, so that a chatty daemon cannot hold up the housekeeping. */
    size_t body_bytes;
    const uint8_t *body = link_can_send() ? link_receive(&body_bytes) : NULL;
    if (body)
        handle(loop, commands_decode(body, body_bytes));

    if (loop->is_greeted && !link_is_open()) {
        loop->is_greeted = false;
        loop->greeted_until_ms = loop->now_ms;
        loop->next_connect_ms = loop->now_ms + loop->retry_ms;
    }
}

void agent_loop_run(bool may_connect)
{
    int64_t start_ms = os_now_ms();
    struct loop loop = {
        .now_ms = start_ms,
        .next_tick_ms = start_ms + FIRST_WAKE_MS,
        .changed_ms = start_ms,
        .greeted_until_ms = start_ms,
        .next_connect_ms = may_connect ? start_ms + FIRST_WAKE_MS : INT64_MAX,
        .retry_ms = FIRST_RETRY_MS,
    };
    link_reset();
    housekeeping_set_attended(true);

    for (;;) {
        /* Once retries are slow, they wait for a tick rather than wake us themselves. */
        bool is_retrying = !link_is_open() && loop.retry_ms < MAX_SLEEP_MS;
        int64_t wake_ms = min_ms(loop.next_tick_ms, is_retrying ? loop.next_connect_ms : INT64_MAX);
        link_wait(wake_ms - os_now_ms() + CLOCK_SLACK_MS);
        loop.now_ms = os_now_ms();
        if (loop.now_ms >= loop.next_tick_ms)
            tick(&loop);
        converse(&loop);
    }
}
