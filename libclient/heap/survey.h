/* One visit to each span of a central list, to count or hollow the pages that only free objects
 * touch. It holds the list only for moments, and never during a system call.
 *
 * Threads: the holder of the housekeeping lock. */
#pragma once

#include "libclient/heap/central_list.h"

/* Each aim includes those before it. */
enum survey_aim {
    SURVEY_COUNT,        /* the pages that could be hollowed */
    SURVEY_AGE,          /* note that one more round has passed */
    SURVEY_HOLLOW_QUIET, /* hollow spans that have been left alone for two whole rounds */
    SURVEY_HOLLOW_ALL,
};

/* It covers the spans that the list has when it begins. Set the first three fields. */
struct survey {
    size_t shard;
    size_t class_id;
    enum survey_aim aim;
    size_t left_bytes;   /* could be hollowed, and were not */
    uint64_t lock_count; /* what the list's would be if nobody else had taken its lock meanwhile */
};

/* Begins or continues a survey, and takes its visits off *allowed_count. True when complete. */
bool survey_continue(struct survey *survey, size_t *allowed_count);
