/* What is known of a group besides its name: why it is called so, what it holds, and where it was
 * allocated. As JSON, and as text. */
#pragma once

#include "tools/tcmctl/heap/sites.h"
#include "tools/tcmctl/heap/verbs/verb.h"

/* A stack's calls, innermost first: [{"address", "text", "function"}], with "file", "line" and
 * "inlined" where debug information has them. */
json_t *labels_frames(const struct trace *trace);

/* The frames that allocated a sampled object; else NULL. */
json_t *labels_allocation(struct analysis *analysis, const struct object *object);

/* A group's heaviest sites, or for a limit of 0 the usual few: [{"function", "text", "bytes",
 * "samples", "stack"}]. */
json_t *labels_sites(const struct sites *sites, uint64_t group, size_t limit);

/* "evidence", and where they are known "contents", "allocated_by" and, if asked for, "preview". */
json_t *labels_of_type(struct analysis *analysis, uint32_t type);

/* The start of an object's text. NULL if it has none, or contents were not asked for. */
json_t *labels_preview(struct analysis *analysis, const struct object *object);

/* Prints a table, if there are rows. The column "label" is the row's `name_key`, with its labels.
 */
void labels_render_rows(const json_t *rows, const char *name_key, const struct column columns[],
                        size_t column_count);

void labels_render_frames(const json_t *frames, int indent);
