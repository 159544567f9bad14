#include "daemon/steering/auction.h"

#include "common/basics.h"

#include <math.h>

#define INCUMBENT_ADVANTAGE 2.0
#define GROWTH_CEILING 0.9
#define PROMISED_SHARE 0.5

static double rank_of(const struct bid *bid)
{
    return bid->is_growth ? bid->value : bid->value * INCUMBENT_ADVANTAGE;
}

/* Among equals the largest comes last, so that the fewest lose. */
static int compare_rank(const struct bid *left, const struct bid *right)
{
    int order = COMPARE(rank_of(right), rank_of(left));
    order = order ? order : COMPARE(left->bytes, right->bytes);
    return order ? order : COMPARE(left->ticket, right->ticket);
}

static int by_user(const void *left_bid, const void *right_bid)
{
    const struct bid *left = left_bid, *right = right_bid;
    return left->user != right->user ? COMPARE(left->user, right->user) : compare_rank(left, right);
}

static int by_promise(const void *left_bid, const void *right_bid)
{
    const struct bid *left = left_bid, *right = right_bid;
    int order = COMPARE(right->is_promised, left->is_promised);
    return order ? order : compare_rank(left, right);
}

static bool fits(const struct bid *bid, double taken_bytes, double budget_bytes)
{
    return taken_bytes + bid->bytes <= budget_bytes * (bid->is_growth ? GROWTH_CEILING : 1);
}

static void keep_promises(struct bid bids[], size_t bid_count, double budget_bytes)
{
    qsort(bids, bid_count, sizeof *bids, by_user);
    size_t user_count = 1;
    for (size_t i = 1; i < bid_count; i++)
        user_count += bids[i].user != bids[i - 1].user;
    double promised_bytes = user_count > 1 ? budget_bytes * PROMISED_SHARE / (double)user_count : 0;

    double taken_bytes = 0;
    for (size_t i = 0; i < bid_count; i++) {
        if (i > 0 && bids[i].user != bids[i - 1].user)
            taken_bytes = 0;
        bids[i].is_promised = fits(&bids[i], taken_bytes, promised_bytes);
        if (bids[i].is_promised || !bids[i].is_growth)
            taken_bytes += bids[i].bytes;
    }
}

double auction_run(struct bid bids[], size_t bid_count, double budget_bytes)
{
    keep_promises(bids, bid_count, budget_bytes);
    qsort(bids, bid_count, sizeof *bids, by_promise);
    double taken_bytes = 0;
    double held_bytes = 0;
    for (size_t i = 0; i < bid_count; i++) {
        bids[i].has_won = fits(&bids[i], taken_bytes, budget_bytes);
        if (bids[i].has_won)
            taken_bytes += bids[i].bytes;
        else if (taken_bytes < budget_bytes)
            taken_bytes = fmin(taken_bytes + bids[i].lingering_bytes, budget_bytes);
        held_bytes += bids[i].is_growth ? 0 : bids[i].bytes;
    }
    return held_bytes;
}
