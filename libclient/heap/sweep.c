#include "libclient/heap/sweep.h"

#include "libclient/heap/central_list.h"
#include "libclient/heap/shard.h"
#include "libclient/os/memory.h"
#include "libclient/os/process.h"

enum {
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

static struct finding findings[MAX_SHARD_COUNT][CLASS_COUNT];
static _Atomic size_t releasable_pages;
static int64_t rested_ms;

static struct {
    int64_t due_ms;
    size_t next_list;
    bool is_in_list;
    struct central_survey survey;
} timed;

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

static struct central_survey survey_of(size_t list, enum central_aim aim)
{
    return (struct central_survey){
        .shard = list / CLASS_COUNT, .class_id = list % CLASS_COUNT, .aim = aim};
}

static void note(size_t list, const struct central_survey *survey)
{
    struct finding *finding = finding_of(list);
    uint32_t page_count = (uint32_t)min_size(survey->left_bytes / SMALL_PAGE_BYTES, UINT32_MAX);
    add_relaxed(releasable_pages, (size_t)page_count - finding->page_count);
    *finding = (struct finding){(uint32_t)survey->lock_count, page_count};
}

static bool is_worth_hollowing(size_t list)
{
    size_t span_count = load_relaxed(central_of(list)->span_count);
    size_t bytes = span_count * size_classes[list % CLASS_COUNT].span_pages * PAGE_BYTES;
    return finding_of(list)->page_count * SMALL_PAGE_BYTES > bytes / TOLERATED_FRACTION;
}

bool sweep_by_time(int64_t now_ms, int64_t delay_ms, size_t max_span_count)
{
    if (timed.next_list == 0 && !timed.is_in_list) {
        if (now_ms < timed.due_ms && timed.due_ms - now_ms <= delay_ms / 2)
            return false;
        timed.due_ms = now_ms + delay_ms / 2;
    }
    for (size_t list; (list = timed.next_list) < list_count(); timed.next_list++) {
        if (!timed.is_in_list) {
            if (!is_worth_hollowing(list) && !has_changed(list))
                continue;
            timed.survey =
                survey_of(list, is_worth_hollowing(list) ? CENTRAL_HOLLOW_QUIET : CENTRAL_AGE);
        }
        timed.is_in_list = !central_list_survey(&timed.survey, &max_span_count);
        if (timed.is_in_list)
            return true;
        note(list, &timed.survey);
    }
    timed.next_list = 0;
    return false;
}

static void survey_all(enum central_aim aim)
{
    size_t left_count = SIZE_MAX;
    for (size_t list = 0; list < list_count(); list++) {
        if (!has_changed(list) && (aim == CENTRAL_COUNT || finding_of(list)->page_count == 0))
            continue;
        struct central_survey survey = survey_of(list, aim);
        central_list_survey(&survey, &left_count);
        note(list, &survey);
        /* A list has one survey at a time. The next round takes up where that one was. */
        if (timed.is_in_list && list == timed.next_list) {
            timed.is_in_list = false;
            timed.next_list++;
        }
    }
    rested_ms = os_now_ms() + (int64_t)((SIZE_MAX - left_count) / SPANS_PER_MS_OF_REST);
}

void sweep_all(void)
{
    survey_all(CENTRAL_HOLLOW_ALL);
}

void sweep_count(void)
{
    survey_all(CENTRAL_COUNT);
}

bool sweep_is_rested(int64_t now_ms)
{
    return now_ms >= rested_ms;
}

size_t sweep_releasable_bytes(void)
{
    return load_relaxed(releasable_pages) * SMALL_PAGE_BYTES;
}
