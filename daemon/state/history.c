#include "daemon/state/history.h"

#include "common/basics.h"
#include "proto/units.h"

#include <string.h>

enum {
    RECENT_STEP_COUNT = 3
};

static const uint64_t step_ms[HISTORY_LEVEL_COUNT] = {1000, 10000, 100000, 1200000};

static uint32_t in_kibibytes(uint64_t bytes)
{
    return (uint32_t)MIN(bytes / KIB, UINT32_MAX);
}

static struct history_step step_of(const uint64_t stats[STAT_COUNT])
{
    struct history_step step = {
        .rss = in_kibibytes(stats[STAT_RSS]),
        .floors = {in_kibibytes(stats[STAT_IN_USE]), in_kibibytes(report_outside_bytes(stats))},
    };
    for (size_t id = 0; id < HISTORY_TIER_COUNT; id++)
        step.tiers[id] = in_kibibytes(stats[id]);
    return step;
}

static void merge(struct history_step *step, const struct history_step *moment)
{
    if (moment->rss >= step->rss) {
        step->rss = moment->rss;
        memcpy(step->tiers, moment->tiers, sizeof step->tiers);
    }
    for (size_t floor = 0; floor < HISTORY_FLOOR_COUNT; floor++)
        step->floors[floor] = MIN(step->floors[floor], moment->floors[floor]);
}

/* Steps are numbered from the start of the history. */
static uint64_t last_number(const struct history *history, size_t level)
{
    return history->age_ms / step_ms[level];
}

static uint64_t first_number(const struct history *history, size_t level)
{
    uint64_t last = last_number(history, level);
    return last - MIN(last, HISTORY_STEP_COUNT - 1);
}

void history_record(struct history *history, const uint64_t stats[STAT_COUNT], uint64_t now_ms)
{
    struct history_step moment = step_of(stats);
    if (!history->has_begun) {
        history->has_begun = true;
        history->start_ms = now_ms;
        for (size_t level = 0; level < HISTORY_LEVEL_COUNT; level++)
            history->levels[level][0] = moment;
    }
    uint64_t earlier_age_ms = history->age_ms;
    history->age_ms = MAX(now_ms, history->start_ms + earlier_age_ms) - history->start_ms;
    for (size_t level = 0; level < HISTORY_LEVEL_COUNT; level++) {
        struct history_step *steps = history->levels[level];
        uint64_t last = last_number(history, level);
        uint64_t first_new = MAX(earlier_age_ms / step_ms[level] + 1, first_number(history, level));
        for (uint64_t number = first_new; number <= last; number++)
            steps[number % HISTORY_STEP_COUNT] = history->latest;
        merge(&steps[last % HISTORY_STEP_COUNT], &moment);
    }
    history->latest = moment;
}

uint64_t history_recent_rss_bytes(const struct history *history)
{
    uint64_t last = last_number(history, 0), highest = 0;
    for (uint64_t number = last - MIN(last, RECENT_STEP_COUNT); number <= last; number++)
        highest = MAX(highest, history->levels[0][number % HISTORY_STEP_COUNT].rss);
    return highest * KIB;
}

uint64_t history_span_ms(const struct history *history)
{
    return MIN(history->age_ms, (HISTORY_STEP_COUNT - 1) * step_ms[HISTORY_LEVEL_COUNT - 1]);
}

struct growth history_growth(const struct history *history, enum history_floor floor,
                             uint64_t least_ms)
{
    struct growth largest = {0};
    for (size_t level = 0; level < HISTORY_LEVEL_COUNT; level++) {
        uint64_t floors[HISTORY_STEP_COUNT];
        size_t count = 0;
        for (uint64_t number = first_number(history, level); number <= last_number(history, level);
             number++)
            floors[count++] =
                (uint64_t)history->levels[level][number % HISTORY_STEP_COUNT].floors[floor] * KIB;
        struct growth growth = growth_find(floors, count, step_ms[level], least_ms);
        if (growth.bytes > largest.bytes)
            largest = growth;
    }
    return largest;
}

static void add_moment(Tcm__Picture *picture, struct arena *arena, const struct history_step *step,
                       uint64_t ago_ms)
{
    Tcm__Moment *moment = picture->history[picture->n_history++] =
        ARENA_MESSAGE(arena, Tcm__Moment, tcm__moment);
    MESSAGE_SET(*moment, unix_time_ms, picture->unix_time_ms - ago_ms);
    MESSAGE_SET(*moment, rss_bytes, (uint64_t)step->rss * KIB);
    moment->tiers = ARENA_ARRAY(arena, uint64_t, HISTORY_TIER_COUNT);
    for (; moment->n_tiers < HISTORY_TIER_COUNT; moment->n_tiers++)
        moment->tiers[moment->n_tiers] = (uint64_t)step->tiers[moment->n_tiers] * KIB;
}

/* A step is dated at its end, and shown if no finer one reaches back that far. */
void history_describe(const struct history *history, struct arena *arena, Tcm__Picture *picture)
{
    picture->history =
        ARENA_ARRAY(arena, Tcm__Moment *, (size_t)HISTORY_LEVEL_COUNT * HISTORY_STEP_COUNT);
    for (size_t level = HISTORY_LEVEL_COUNT; level-- > 0;) {
        uint64_t until_ms = level > 0 ? first_number(history, level - 1) * step_ms[level - 1]
                                      : history->age_ms - MIN(history->age_ms, 1);
        for (uint64_t number = first_number(history, level), end_ms;
             (end_ms = (number + 1) * step_ms[level]) <= until_ms; number++)
            add_moment(picture, arena, &history->levels[level][number % HISTORY_STEP_COUNT],
                       history->age_ms - end_ms);
    }
    add_moment(picture, arena, &history->latest, 0);
}
