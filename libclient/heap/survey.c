#include "libclient/heap/survey.h"

#include "libclient/heap/hollow.h"

enum {
    QUIET_ROUND_COUNT = 2,
    SURVEY_STEP_COUNT = 32,
};

/* A survey turns each bucket round once, from its oldest span, which leaves the order as it was. */
static struct span *next_to_survey(struct central_list *list)
{
    for (size_t bucket = 0; bucket < CENTRAL_HOLLOW_BUCKET; bucket++) {
        struct span *oldest = list->buckets[bucket] ? list->buckets[bucket]->previous : NULL;
        if (oldest && oldest->survey != list->survey) {
            oldest->survey = list->survey;
            return list->buckets[bucket] = oldest;
        }
    }
    return NULL;
}

/* Returns the pages to hollow now. */
static uint64_t inspect(struct survey *survey, struct span *span)
{
    uint64_t pages = hollow_candidates(span);
    bool is_quiet = span->quiet_count == QUIET_ROUND_COUNT;
    if (survey->aim >= SURVEY_AGE && !is_quiet)
        span->quiet_count++;
    if (survey->aim >= (is_quiet ? SURVEY_HOLLOW_QUIET : SURVEY_HOLLOW_ALL))
        return pages;
    survey->left_bytes += hollow_bytes_of(pages);
    return 0;
}

static void hollow_pinned(struct survey *survey, struct central_hollowing work[], size_t count)
{
    for (size_t i = 0; i < count; i++)
        work[i].pages = hollow_release(work[i].span, work[i].pages);
    central_list_unpin(survey->shard, survey->class_id, work, count);
    survey->lock_count++;
}

bool survey_continue(struct survey *survey, size_t *allowed_count)
{
    struct central_list *list = &central_lists[survey->shard][survey->class_id];
    bool is_complete = false;
    while (!is_complete && *allowed_count > 0) {
        struct central_hollowing work[SURVEY_STEP_COUNT];
        size_t count = 0;
        lock_acquire(&list->lock);
        if (survey->lock_count++ == 0) {
            survey->lock_count = load_relaxed(list->lock.taken_count);
            list->survey++;
        }
        for (size_t step = 0; step<SURVEY_STEP_COUNT && * allowed_count> 0; step++) {
            struct span *span = next_to_survey(list);
            if ((is_complete = !span))
                break;
            --*allowed_count;
            uint64_t pages = inspect(survey, span);
            if (pages) {
                central_list_pin(list, span);
                work[count++] = (struct central_hollowing){span, pages};
            }
        }
        lock_release(&list->lock);
        if (count > 0)
            hollow_pinned(survey, work, count);
    }
    return is_complete;
}
