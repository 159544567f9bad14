/* The pieces that the verbs' results share: objects, places and tables, as JSON and as text. */
#pragma once

#include "tools/tcmctl/heap/model/roots.h"
#include "tools/tcmctl/heap/verbs/verb.h"

/* "0x..." */
json_t *depict_address(uint64_t address);

/* {"objects", "bytes"} */
json_t *depict_amount(uint64_t object_count, uint64_t bytes);

/* {"start", "size", "state", "type"}, and where they apply "evidence", "contents", "preview",
 * "detail" and "requested_size". */
json_t *depict_object(struct analysis *analysis, const struct object *object);

/* Where any address lies: {"kind", "text"}, with "start" and "size" unless it is unmapped. */
json_t *depict_place(struct analysis *analysis, uint64_t address);

/* Where a pointer is kept: as depict_place or a register, with "at", "value" and "doubtful". */
json_t *depict_holder(struct analysis *analysis, const struct pointer *pointer,
                      const struct register_place *place);

/* Where a pointer leads: as depict_place, with "at", "value" and "doubtful". */
json_t *depict_target(struct analysis *analysis, const struct pointer *pointer);

/* The type that the user means. NO_TYPE, with the image failed, if there is none. */
uint32_t depict_find_type(struct analysis *analysis, const char *name);

/* Finds the object at an address that the user gave, or fails the image. */
bool depict_find_live(struct analysis *analysis, uint64_t address, struct object *object);

/* Prints a table, and how many of total_count rows it leaves out. */
void render_rows(const json_t *rows, const struct column columns[], size_t column_count,
                 uint64_t total_count);

/* "12 objects (1.5 KiB)", from {"objects", "bytes"}. For the caller to free. */
char *render_amount(const json_t *amount);
