/* Divides a budget of bytes among bids, the most valuable first. Pure.
 *
 * Half of the budget is promised to the users in equal parts, so that one whose processes lie about
 * their benefit cannot take everything from the others. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

struct bid {
    double bytes;
    double lingering_bytes; /* what it holds on to for now, even if it loses */
    double value;           /* per byte */
    bool is_growth;         /* for bytes that it does not hold yet */
    uid_t user;
    size_t ticket; /* the caller's; breaks ties */

    bool is_promised;
    bool has_won;
};

/* Sets has_won, and reorders the bids. Returns the bytes that they ask to keep.
 *
 * Two margins keep bytes from passing back and forth: growth displaces only what is worth less than
 * half as much, and never takes the last tenth of the budget. */
double auction_run(struct bid bids[], size_t bid_count, double budget_bytes);
