/* The one way out for results. A command builds its result as JSON and passes it to emit, with a
 * function that renders that same value as text. So the text can show nothing that --json lacks.
 *
 * Strings from outside enter through emit_string, and leave through emit_line or emit_table, which
 * escape whatever a terminal would act on. */
#pragma once

#include "common/basics.h"

#include <jansson.h>

void emit_choose_json(bool as_json);

/* Prints the result, and drops the caller's reference to it. */
void emit(json_t *result, void (*render_text)(const json_t *result));

/* JSON null for NULL. Bytes that are not UTF-8 become \xNN. */
json_t *emit_string(const char *untrusted);

/* Held at INT64_MAX, the most that JSON readers commonly take. */
json_t *emit_uint(uint64_t number);

/* Reading a result back, by a path such as "bytes.rss". What is absent reads as NULL, 0 or "". */
json_t *emit_at(const json_t *object, const char *path);
uint64_t emit_uint_at(const json_t *object, const char *path);
const char *emit_string_at(const json_t *object, const char *path);

/* Declares `item`, and ITEM_index. NOLINTBEGIN(bugprone-macro-parentheses) */
#define emit_for_each(item, array)                                                   \
    for (size_t item##_index = 0; item##_index != SIZE_MAX; item##_index = SIZE_MAX) \
        for (json_t * item; (item = json_array_get(array, item##_index)); item##_index++)
/* NOLINTEND(bugprone-macro-parentheses) */

/* Sorts an array of objects by the number or string at that path. */
void emit_sort(json_t *rows, const char *path, bool descending);

/* Prints one line, and adds its newline. */
PRINTF_LIKE(1) void emit_line(const char *format, ...);

/* The same, folded at spaces to fit a screen, with `indent` spaces before each line. */
void emit_paragraph(int indent, const char *text);

enum column_kind {
    COLUMN_TEXT,
    COLUMN_NUMBER,
    COLUMN_BYTES,
    COLUMN_DURATION_MS,
    COLUMN_BAR, /* of a real number from 0 to 1 */
};

struct column {
    const char *heading;
    const char *path;
    enum column_kind kind;
};

/* One cell as text, for the caller to free. An absent value shows as "-". */
char *emit_cell(const json_t *row, const struct column *column);

/* Prints an array of objects in aligned columns. */
void emit_table(const json_t *rows, const struct column columns[], size_t column_count);

/* Whether the terminal shows more than ASCII, and how many of its cells a text takes. */
bool emit_has_utf8(void);
int emit_width(const char *utf8);

/* A bar of `width` cells, that share of it filled, for the caller to free. */
char *emit_bar(double share, int width);
