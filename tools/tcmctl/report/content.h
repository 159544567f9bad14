/* What a report says, made from what the other commands describe. It holds only what the page
 * shows, since the file is meant to be passed on. The caller owns each result. */
#pragma once

#include "tools/tcmctl/profile/model.h"

#include <jansson.h>

/* `process` is from story_describe or stats_view_describe. `profile` has its captions, or is NULL.
 */
json_t *content_of_process(const json_t *process, const struct profile *profile);

/* `totals` is from stats_view_describe_host. The others are arrays. */
json_t *content_of_host(const json_t *totals, json_t *processes, json_t *incidents, json_t *events);
