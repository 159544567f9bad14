/* Names objects that have neither type nor owner after the function that allocated their sampled
 * twins: "memory from load_page". Twins have the same size and look alike. */
#pragma once

#include "tools/tcmctl/heap/samples.h"
#include "tools/tcmctl/heap/types/types.h"

#include <jansson.h>

/* `decisions` is an object, in which it notes what it has called each group of twins. It follows
 * those that are there already, so that two looks at one process name the same things alike. */
void site_names_assign(struct types *types, const struct samples *samples, json_t *decisions);
