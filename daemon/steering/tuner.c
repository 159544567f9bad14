#include "daemon/steering/tuner.h"

#include "common/basics.h"
#include "common/human.h"
#include "daemon/steering/auction.h"

#include <math.h>

/* What a lack of memory costs. These are rough: holdings differ by orders of magnitude. */
#define STARVED_PATH_NS 1000.0 /* with the collections and refills that it brings about */
#define CENTRAL_LOCK_NS 150.0
#define REFAULTED_BYTE_NS 0.25
/* A cache that the short delay empties starves this much anyway. */
#define REFILL_COST_NS_PER_S 4e5
#define MOST_COST_NS_PER_S 64e9

/* Values, in ns saved per second and per byte. Until they are measured, a cache in use counts for
 * more than free pages, which count for more than a cache at rest. */
#define ASSUMED_CACHE_VALUE 0.05
#define ASSUMED_PAGES_VALUE 0.01
#define VALUE_ABOVE_DEFAULT 0.1   /* the least for which a cache passes its default size */
#define VALUE_KEPT_PER_ROUND 0.99 /* once it is no longer trusted */

#define CACHE_STEP 1.5
#define CACHE_SMOOTHING 0.5
#define PAGES_SMOOTHING 0.25

enum {
    LEAST_CACHE_BYTES = 512 * KIB,
    MOST_CACHE_BYTES = 256 * MIB,
    /* Holdings up to these sizes are not worth a message. */
    SMALL_CACHE_BYTES = LEAST_CACHE_BYTES * 3 / 2,
    SMALL_PAGES_BYTES = 512 * KIB,

    /* A remembered value fades after this long, so a holding that others want is tried again. */
    TRUST_MS = 15 * 60000,
    MOST_PATIENCE_MS = 128000,
    CALM_MS = 600000, /* unchanged for this long, a holding's reversals are forgotten */
    LAPSE_MS = 60000, /* and for this long, a limit that no longer matters is lifted */
};

enum ticket_kind {
    TICKET_CACHE,
    TICKET_PAGES,
    TICKET_KIND_COUNT
};

struct round {
    struct bid *bids;
    size_t bid_count;
    double fixed_bytes; /* held, and beyond the tuner's reach */
    double held_bytes;
    uint64_t budget_bytes;
    uint64_t now_ms;
};

static double cache_limit(const struct tuner_client *client)
{
    return (double)(client->cache_limit_bytes ? client->cache_limit_bytes
                                              : client->default_cache_bytes);
}

static double transfer_limit(const struct tuner_client *client)
{
    double usual = (double)tunable_specs[TUNABLE_TRANSFER_CACHE_BYTES].default_value;
    bool is_cut = cache_limit(client) < (double)client->default_cache_bytes;
    return is_cut ? fmin(cache_limit(client) / 2, usual) : usual;
}

/* By the threads' shares, which are steadier than their contents. A process cannot hold more than
 * its limits, whatever it says. */
static double cache_bytes(const struct tuner_client *client)
{
    return fmin((double)client->stats[STAT_THREAD_CACHE_CLAIMED], cache_limit(client)) +
           fmin((double)client->stats[STAT_TRANSFER_CACHE], transfer_limit(client));
}

static double rate_since(uint64_t *seen, uint64_t now, double elapsed_s)
{
    double rate = now > *seen ? (double)(now - *seen) / elapsed_s : 0;
    *seen = now;
    return rate;
}

static void smooth(double *average, double sample, double weight)
{
    *average += (sample - *average) * weight;
}

static void fade(struct tuner_holding *holding, uint64_t now_ms)
{
    if (now_ms - holding->changed_ms >= TRUST_MS)
        holding->value *= VALUE_KEPT_PER_ROUND;
}

static void observe(struct tuner_client *client, uint64_t now_ms)
{
    const uint64_t *stats = client->stats;
    bool is_new = client->seen_ms == 0;
    /* A process is silent while nothing happens, so what it then reports happened lately. */
    uint64_t elapsed_ms = MIN(client->report_ms - client->seen_ms, 2 * TUNER_ROUND_MS);
    double elapsed_s = is_new ? INFINITY : (double)MAX(elapsed_ms, TUNER_ROUND_MS / 2) / 1000;
    client->seen_ms = client->report_ms;
    double starved =
        rate_since(&client->seen_starved_count, stats[STAT_STARVED_SLOW_PATHS], elapsed_s);
    double central =
        rate_since(&client->seen_central_count, stats[STAT_CENTRAL_LIST_LOCKS], elapsed_s);
    double refaulted =
        rate_since(&client->seen_refaulted_bytes, stats[STAT_REFAULTED_BYTES], elapsed_s);

    if (client->cache_limit_bytes == 0)
        client->default_cache_bytes = MAX(MIN(stats[STAT_THREAD_CACHE_BUDGET], (uint64_t)GIB), MIB);
    bool transfer_is_short = client->cache_limit_bytes &&
                             (double)stats[STAT_TRANSFER_CACHE] >= transfer_limit(client) / 2;
    double cache_cost =
        starved * STARVED_PATH_NS + (transfer_is_short ? central * CENTRAL_LOCK_NS : 0);
    client->cache_is_short = cache_cost > 0;
    smooth(&client->cache.cost_ns_per_s, fmin(cache_cost, MOST_COST_NS_PER_S), CACHE_SMOOTHING);
    smooth(&client->pages.cost_ns_per_s, fmin(refaulted * REFAULTED_BYTE_NS, MOST_COST_NS_PER_S),
           PAGES_SMOOTHING);
    smooth(&client->usual_cache_bytes, cache_bytes(client), PAGES_SMOOTHING);
    smooth(&client->free_page_bytes, (double)stats[STAT_PAGE_HEAP_FREE], PAGES_SMOOTHING);
    fade(&client->cache, now_ms);
    fade(&client->pages, now_ms);
}

static bool may_grow(const struct tuner_holding *holding, uint64_t now_ms)
{
    return holding->grew_last || now_ms - holding->changed_ms >= holding->patience_ms;
}

static void note_change(struct tuner_holding *holding, bool grew, uint64_t now_ms)
{
    if (now_ms - holding->changed_ms >= CALM_MS)
        holding->patience_ms = 0;
    else if (holding->grew_last && !grew)
        holding->patience_ms =
            MIN(MAX(2 * holding->patience_ms, 2 * TUNER_ROUND_MS), MOST_PATIENCE_MS);
    holding->grew_last = grew;
    holding->changed_ms = now_ms;
}

static void add_bid(struct round *round, struct bid template, double bytes, double value,
                    bool is_growth)
{
    template.bytes = bytes;
    template.value = value;
    template.is_growth = is_growth;
    round->bids[round->bid_count++] = template;
}

static bool cache_wants_more(const struct tuner_client *client, double value)
{
    double limit = cache_limit(client);
    if (!client->cache_is_short ||
        (client->has_short_delay && client->cache.cost_ns_per_s < REFILL_COST_NS_PER_S))
        return false;
    if (limit < (double)client->default_cache_bytes)
        return true;
    /* Threads also starve at their own watermark, which a larger total would not lift. */
    return limit < MOST_CACHE_BYTES && value >= VALUE_ABOVE_DEFAULT &&
           (double)client->stats[STAT_THREAD_CACHE_CLAIMED] >= 0.75 * limit;
}

static void bid_for_cache(struct round *round, const struct tuner_client *client, struct bid bid)
{
    double bytes = cache_bytes(client);
    /* The short delay also empties a cache that rests, so one look says little. */
    if (client->has_short_delay)
        bytes = fmin(bytes, client->usual_cache_bytes);
    double fixed_bytes = client->cache_is_pinned ? bytes : fmin(bytes, SMALL_CACHE_BYTES);
    round->fixed_bytes += fixed_bytes;
    if (client->cache_is_pinned)
        return;

    double measured = client->cache.cost_ns_per_s / fmax(bytes, LEAST_CACHE_BYTES);
    double remembered = client->cache.value;
    if (client->cache_limit_bytes == 0)
        remembered = fmax(remembered, ASSUMED_CACHE_VALUE);
    bool is_in_use = client->stats[STAT_BUSY_THREADS] > 0;
    struct bid keep = bid;
    keep.lingering_bytes = fmax(bytes / CACHE_STEP - fixed_bytes, 0);
    if (bytes > fixed_bytes)
        add_bid(round, keep, bytes - fixed_bytes, fmax(measured, is_in_use ? remembered : 0),
                false);
    if (cache_wants_more(client, measured) && may_grow(&client->cache, round->now_ms))
        add_bid(round, bid, fmax(bytes, LEAST_CACHE_BYTES) * (CACHE_STEP - 1), measured, true);
}

/* Pages that are reused within the short delay are at work, not idle, so they are not counted. */
static void bid_for_pages(struct round *round, const struct tuner_client *client, struct bid bid)
{
    const struct tuner_holding *pages = &client->pages;
    double bytes = client->free_page_bytes;
    if (client->has_short_delay) {
        double value = pages->cost_ns_per_s / client->given_page_bytes;
        if (value >= ASSUMED_PAGES_VALUE && may_grow(pages, round->now_ms))
            add_bid(round, bid, client->given_page_bytes, value, true);
    } else if (client->pages_are_pinned ||
               bytes <= fmax(SMALL_PAGES_BYTES, cache_bytes(client) / 4)) {
        /* A few pages beside a large cache are a busy heap's slack: releasing them gains little. */
        round->fixed_bytes += bytes;
    } else {
        add_bid(round, bid, bytes, fmax(pages->value, ASSUMED_PAGES_VALUE), false);
    }
}

static void explain_cut(struct tuner_client *client, const struct round *round, const char *what,
                        double bytes)
{
    snprintf(client->reason, sizeof client->reason,
             "its %.12s of %s save the least time per byte, and the budget of %.12s is short",
             human_bytes((uint64_t)bytes).text, what, human_bytes(round->budget_bytes).text);
}

static void explain_growth(struct tuner_client *client, const struct tuner_holding *holding,
                           const char *what)
{
    snprintf(client->reason, sizeof client->reason, "%s cost it about %.2g%% of a core", what,
             fmin(holding->cost_ns_per_s / 1e7, 99));
}

/* To a multiple of 64 KiB, which reads well. */
static uint64_t rounded(double bytes)
{
    return (uint64_t)(bytes / (64 * KIB)) * 64 * KIB;
}

static void settle_cache(const struct round *round, struct tuner_client *client,
                         const struct bid *bid)
{
    double limit = cache_limit(client);
    uint64_t usual_bytes = client->default_cache_bytes;
    if (bid->is_growth) {
        uint64_t grown_bytes = MIN(rounded(limit * CACHE_STEP), MOST_CACHE_BYTES);
        bool is_back_to_usual = limit < (double)usual_bytes && grown_bytes >= usual_bytes;
        client->cache_limit_bytes = is_back_to_usual ? 0 : grown_bytes;
        /* The last step may have been needed only in part, and then looks worth too little. */
        client->cache.value = fmax(bid->value, client->cache.value / 2);
        explain_growth(client, &client->cache, "slow paths");
    } else {
        double bytes = cache_bytes(client);
        explain_cut(client, round, "caches", bytes);
        client->cache_limit_bytes =
            MAX(rounded(fmin(limit, bytes) / CACHE_STEP), LEAST_CACHE_BYTES);
    }
    note_change(&client->cache, bid->is_growth, round->now_ms);
}

static void settle_pages(const struct round *round, struct tuner_client *client,
                         const struct bid *bid)
{
    client->has_short_delay = !bid->is_growth;
    if (bid->is_growth) {
        client->pages.value = bid->value;
        client->free_page_bytes = fmax(client->given_page_bytes - client->usual_cache_bytes, 0);
        explain_growth(client, &client->pages, "page faults");
    } else {
        /* The average may still be on its way up. */
        client->given_page_bytes = fmax(bid->bytes, (double)client->stats[STAT_PAGE_HEAP_FREE]);
        explain_cut(client, round, "free pages", client->given_page_bytes);
        client->given_page_bytes += cache_bytes(client);
    }
    note_change(&client->pages, bid->is_growth, round->now_ms);
}

/* A process gets one change a round, so that each has one reason and its effect can be seen. */
static void settle(const struct round *round, struct tuner_client *const clients[],
                   const struct bid *bid)
{
    struct tuner_client *client = clients[bid->ticket / TICKET_KIND_COUNT];
    if (client->cache.changed_ms == round->now_ms || client->pages.changed_ms == round->now_ms)
        return;
    if (bid->ticket % TICKET_KIND_COUNT == TICKET_PAGES)
        settle_pages(round, client, bid);
    else
        settle_cache(round, client, bid);
}

static void lift_needless_limits(struct round *round, struct tuner_client *client)
{
    double room_bytes = (double)round->budget_bytes / 2 - round->held_bytes;
    bool cache_lapses = client->cache_limit_bytes && room_bytes > 0 &&
                        round->now_ms - client->cache.changed_ms >= LAPSE_MS &&
                        cache_bytes(client) < cache_limit(client) / 4;
    bool delay_lapses = client->has_short_delay && room_bytes > client->given_page_bytes &&
                        round->now_ms - client->pages.changed_ms >= LAPSE_MS;
    if (cache_lapses)
        client->cache_limit_bytes = 0;
    if (delay_lapses) {
        client->has_short_delay = false;
        round->held_bytes += client->given_page_bytes;
    }
    if (cache_lapses || delay_lapses)
        copy_string(client->reason, sizeof client->reason, "the budget has room to spare");
}

void tuner_round(struct tuner_client *const clients[], size_t client_count, uint64_t budget_bytes,
                 uint64_t now_ms)
{
    CLEANUP(cleanup_free) struct bid *bids = must(calloc(3 * client_count + 1, sizeof *bids));
    struct round round = {.bids = bids, .budget_bytes = budget_bytes, .now_ms = now_ms};
    for (size_t i = 0; i < client_count; i++) {
        struct tuner_client *client = clients[i];
        if (client->cache_is_pinned)
            client->cache_limit_bytes = 0;
        if (client->pages_are_pinned)
            client->has_short_delay = false;
        observe(client, now_ms);
        size_t ticket = i * TICKET_KIND_COUNT;
        bid_for_cache(&round, client,
                      (struct bid){.user = client->user, .ticket = ticket + TICKET_CACHE});
        bid_for_pages(&round, client,
                      (struct bid){.user = client->user, .ticket = ticket + TICKET_PAGES});
    }

    /* What the tuner cannot reach never squeezes the rest below half of the budget. */
    double fixed_bytes = fmin(round.fixed_bytes, (double)budget_bytes / 2);
    round.held_bytes =
        fixed_bytes + auction_run(bids, round.bid_count, (double)budget_bytes - fixed_bytes);

    for (size_t i = round.bid_count; i-- > 0;)
        if (!bids[i].is_growth && !bids[i].has_won)
            settle(&round, clients, &bids[i]);
    for (size_t i = 0; i < round.bid_count; i++)
        if (bids[i].is_growth && bids[i].has_won)
            settle(&round, clients, &bids[i]);
    for (size_t i = 0; i < client_count; i++)
        lift_needless_limits(&round, clients[i]);
}

struct tunable_set tuner_settings(const struct tuner_client *client)
{
    struct tunable_set settings = {0};
    if (client->cache_limit_bytes) {
        tunable_set_put(&settings, TUNABLE_MAX_TOTAL_THREAD_CACHE_BYTES,
                        (int64_t)client->cache_limit_bytes);
        if (client->cache_limit_bytes < client->default_cache_bytes)
            tunable_set_put(&settings, TUNABLE_TRANSFER_CACHE_BYTES,
                            (int64_t)transfer_limit(client));
    }
    if (client->has_short_delay)
        tunable_set_put(&settings, TUNABLE_RELEASE_DELAY_MS, TUNER_SHORT_DELAY_MS);
    return settings;
}

void tuner_undo(struct tuner_client *client)
{
    client->cache_limit_bytes = 0;
    client->has_short_delay = false;
    copy_string(client->reason, sizeof client->reason, "it is not switched on");
}
