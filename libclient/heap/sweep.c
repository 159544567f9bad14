#include "libclient/heap/sweep.h"

#include "libclient/heap/footprint.h"
#include "libclient/heap/shard.h"
#include "libclient/heap/survey.h"
#include "libclient/os/memory.h"
#include "libclient/os/process.h"

#define MIN_SPARSE_BYTES MEBIBYTES(1)
enum {
    /* For growth, the sparse lists must have this part of the heap free. */
    SPARSE_HEAP_FRACTION = 8,
    /* By time, a list is left alone unless hollowing wins more than this part of its spans. */
    TOLERATED_FRACTION = 32,
    /* A span takes about 0.1 us, so this makes the rest 40 times as long as the work. */
    SPANS_PER_MS_OF_REST = 256,
};

/* What the last whole survey of a list left. */
struct finding {
    uint32_t lock_count; /* the list's, if nobody has used it since that survey began */
    uint32_t page_count;
};

LARGE_TABLE static struct finding findings[MAX_SHARD_COUNT][CLASS_COUNT];
static _Atomic size_t releasable_pages;
static int64_t rested_ms;

/* A pass over all lists, which is done in parts. */
struct round {
    size_t next_list;
    bool is_in_list;
    struct survey survey;
};

static struct round timed_round;
static struct round growth_round;
static int64_t began_ms;     /* the last timed round */
static size_t visited_count; /* in that round */

static struct finding *finding_of(size_t list)
{
    return &findings[list / CLASS_COUNT][list % CLASS_COUNT];
}

static const struct central_list *central_of(size_t list)
{
    return &central_lists[list / CLASS_COUNT][list % CLASS_COUNT];
}

static size_t list_count(void)
{
    return os_page_bytes() == SMALL_PAGE_BYTES ? shard_used_count() * CLASS_COUNT : 0;
}

static bool has_changed(size_t list)
{
    return (uint32_t)load_relaxed(central_of(list)->lock.taken_count) !=
           finding_of(list)->lock_count;
}

static void note(size_t list, const struct survey *survey)
{
    struct finding *finding = finding_of(list);
    uint32_t page_count = (uint32_t)min_size(survey->left_bytes / SMALL_PAGE_BYTES, UINT32_MAX);
    add_relaxed(releasable_pages, (size_t)page_count - finding->page_count);
    *finding = (struct finding){(uint32_t)survey->lock_count, page_count};
}

static size_t span_bytes_of(size_t list)
{
    size_t span_count = load_relaxed(central_of(list)->span_count);
    return span_count * size_classes[list % CLASS_COUNT].span_pages * PAGE_BYTES;
}

/* A list has one survey at a time. The next round takes up where the one that gives way was. */
static void give_way(struct round *round, size_t list)
{
    if (round->is_in_list && round->next_list == list)
        *round = (struct round){.next_list = list + 1};
}

/* Returns false for a list to leave out. */
typedef bool chooser(size_t list, enum survey_aim *aim);

static bool continue_round(struct round *round, chooser *choose, size_t *allowed_count)
{
    for (size_t list; (list = round->next_list) < list_count(); round->next_list++) {
        if (!round->is_in_list) {
            round->survey =
                (struct survey){.shard = list / CLASS_COUNT, .class_id = list % CLASS_COUNT};
            if (!choose(list, &round->survey.aim))
                continue;
            give_way(&timed_round, list);
            give_way(&growth_round, list);
        }
        round->is_in_list = !survey_continue(&round->survey, allowed_count);
        if (round->is_in_list)
            return true;
        note(list, &round->survey);
    }
    round->next_list = 0;
    return false;
}

static bool is_under_way(const struct round *round)
{
    return round->next_list > 0 || round->is_in_list;
}

static bool choose_by_time(size_t list, enum survey_aim *aim)
{
    bool is_worth_it =
        finding_of(list)->page_count * SMALL_PAGE_BYTES > span_bytes_of(list) / TOLERATED_FRACTION;
    *aim = is_worth_it ? SURVEY_HOLLOW_QUIET : SURVEY_AGE;
    return is_worth_it || has_changed(list);
}

bool sweep_by_time(int64_t now_ms, int64_t delay_ms, size_t max_span_count)
{
    if (!is_under_way(&timed_round)) {
        int64_t passed_ms = now_ms - began_ms;
        if (passed_ms >= 0 &&
            (passed_ms < delay_ms / 2 || (size_t)passed_ms < visited_count / SPANS_PER_MS_OF_REST))
            return false;
        began_ms = now_ms;
        visited_count = 0;
    }
    size_t left_count = max_span_count;
    bool goes_on = continue_round(&timed_round, choose_by_time, &left_count);
    visited_count += max_span_count - left_count;
    return goes_on;
}

static bool choose_to_hollow(size_t list, enum survey_aim *aim)
{
    *aim = SURVEY_HOLLOW_ALL;
    return has_changed(list) || finding_of(list)->page_count > 0;
}

static bool choose_to_count(size_t list, enum survey_aim *aim)
{
    *aim = SURVEY_COUNT;
    return has_changed(list);
}

/* Its free bytes, if they are over a quarter of it and more than its last span would explain. */
static size_t sparse_bytes_of(size_t list)
{
    const struct size_class *shape = &size_classes[list % CLASS_COUNT];
    size_t free_count = load_relaxed(central_of(list)->free_count);
    size_t bytes = free_count * shape->object_bytes;
    return free_count > 2U * shape->span_objects && bytes > span_bytes_of(list) / 4 ? bytes : 0;
}

static bool choose_for_growth(size_t list, enum survey_aim *aim)
{
    return choose_to_hollow(list, aim) && sparse_bytes_of(list) > 0;
}

bool sweep_for_growth(size_t max_span_count)
{
    if (!is_under_way(&growth_round)) {
        size_t bytes = 0;
        for (size_t list = 0; list < list_count(); list++)
            bytes += sparse_bytes_of(list);
        if (bytes < central_list_hollow_bytes() +
                        max_size(footprint_bytes() / SPARSE_HEAP_FRACTION, MIN_SPARSE_BYTES))
            return false;
    }
    return continue_round(&growth_round, choose_for_growth, &max_span_count);
}

static void do_whole_round(chooser *choose)
{
    size_t left_count = SIZE_MAX;
    continue_round(&(struct round){0}, choose, &left_count);
    rested_ms = os_now_ms() + (int64_t)((SIZE_MAX - left_count) / SPANS_PER_MS_OF_REST);
}

void sweep_all(void)
{
    do_whole_round(choose_to_hollow);
}

void sweep_count(void)
{
    do_whole_round(choose_to_count);
}

bool sweep_is_rested(int64_t now_ms)
{
    return now_ms >= rested_ms;
}

size_t sweep_releasable_bytes(void)
{
    return load_relaxed(releasable_pages) * SMALL_PAGE_BYTES;
}
