#include "tools/tcmctl/shared/emit.h"

#include "common/human.h"
#include "common/printable.h"

#include <langinfo.h>
#include <math.h>
#include <string.h>
#include <wchar.h>

enum {
    SCREEN_WIDTH = 80,
    BAR_WIDTH = 20,
    COLUMN_GAP = 2
};

static bool json_is_chosen;

void emit_choose_json(bool as_json)
{
    json_is_chosen = as_json;
}

void emit(json_t *result, void (*render_text)(const json_t *result))
{
    if (json_is_chosen) {
        json_dumpf(must(result), stdout,
                   JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6));
        putchar('\n');
    } else {
        render_text(must(result));
    }
    json_decref(result);
}

json_t *emit_string(const char *untrusted)
{
    if (!untrusted)
        return json_null();
    CLEANUP(cleanup_free) char *valid = printable_utf8(untrusted);
    return json_string(valid);
}

json_t *emit_uint(uint64_t number)
{
    return json_integer((json_int_t)MIN(number, INT64_MAX));
}

json_t *emit_at(const json_t *object, const char *path)
{
    size_t length = strcspn(path, ".");
    CLEANUP(cleanup_free) char *key = must(strndup(path, length));
    json_t *member = json_object_get(object, key);
    return path[length] ? emit_at(member, path + length + 1) : member;
}

uint64_t emit_uint_at(const json_t *object, const char *path)
{
    return (uint64_t)json_integer_value(emit_at(object, path));
}

const char *emit_string_at(const json_t *object, const char *path)
{
    const char *string = json_string_value(emit_at(object, path));
    return string ? string : "";
}

struct order {
    const char *path;
    int sign;
};

static int compare_rows(const void *left_row, const void *right_row, void *context)
{
    const struct order *order = context;
    const json_t *left = emit_at(*(json_t *const *)left_row, order->path);
    const json_t *right = emit_at(*(json_t *const *)right_row, order->path);
    int comparison = COMPARE(json_number_value(left), json_number_value(right))
                         ?: strcmp(json_string_value(left) ?: "", json_string_value(right) ?: "");
    return order->sign * COMPARE(comparison, 0);
}

void emit_sort(json_t *rows, const char *path, bool descending)
{
    size_t count = json_array_size(rows);
    CLEANUP(cleanup_free) json_t **sorted = must(calloc(count + 1, sizeof *sorted));
    for (size_t i = 0; i < count; i++)
        sorted[i] = json_incref(json_array_get(rows, i));
    qsort_r(sorted, count, sizeof *sorted, compare_rows,
            &(struct order){path, descending ? -1 : 1});
    for (size_t i = 0; i < count; i++)
        json_array_set_new(rows, i, sorted[i]);
}

void emit_line(const char *format, ...)
{
    CLEANUP(cleanup_free) char *line = WITH_ARGUMENTS(format, format_arguments(format, arguments));
    CLEANUP(cleanup_free) char *safe = printable(line);
    puts(safe);
}

void emit_paragraph(int indent, const char *text)
{
    size_t room = (size_t)(SCREEN_WIDTH - indent);
    while (*text) {
        size_t length = strlen(text);
        if (length > room) {
            const char *space = memrchr(text, ' ', room + 1);
            length = space ? (size_t)(space - text) : strcspn(text, " ");
        }
        emit_line("%*s%.*s", indent, "", (int)length, text);
        text += length + strspn(text + length, " ");
    }
}

bool emit_has_utf8(void)
{
    return strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
}

char *emit_bar(double share, int width)
{
    const char *full = emit_has_utf8() ? "█" : "#";
    const char *empty = emit_has_utf8() ? "░" : ".";
    char *bar = must(calloc((size_t)width + 1, strlen(full)));
    char *end = bar;
    for (int i = 0; i < width; i++)
        end = stpcpy(end, i < round(share * width) ? full : empty);
    return bar;
}

char *emit_cell(const json_t *row, const struct column *column)
{
    const json_t *value = emit_at(row, column->path);
    if (json_is_string(value))
        return printable(json_string_value(value));
    if (!json_is_number(value))
        return must(strdup("-"));
    if (column->kind == COLUMN_BAR)
        return emit_bar(json_number_value(value), BAR_WIDTH);

    struct human human;
    if (column->kind == COLUMN_BYTES)
        human = human_bytes((uint64_t)json_integer_value(value));
    else if (column->kind == COLUMN_DURATION_MS)
        human = human_duration((uint64_t)json_integer_value(value));
    else
        snprintf(human.text, sizeof human.text, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    return must(strdup(human.text));
}

int emit_width(const char *utf8)
{
    int width = 0;
    while (*utf8) {
        uint32_t code_point;
        size_t length = printable_decode(utf8, &code_point);
        int cells = wcwidth((wchar_t)code_point);
        width += cells < 0 ? 1 : cells;
        utf8 += MAX(length, 1);
    }
    return width;
}

/* Row 0 is the headings. */
static char *cell_of(const json_t *rows, size_t row, const struct column *column)
{
    return row == 0 ? must(strdup(column->heading))
                    : emit_cell(json_array_get(rows, row - 1), column);
}

void emit_table(const json_t *rows, const struct column columns[], size_t column_count)
{
    CLEANUP(cleanup_free) int *widths = must(calloc(column_count, sizeof *widths));
    for (size_t row = 0; row <= json_array_size(rows); row++)
        for (size_t i = 0; i < column_count; i++) {
            CLEANUP(cleanup_free) char *cell = cell_of(rows, row, &columns[i]);
            int width = emit_width(cell);
            widths[i] = MAX(widths[i], width);
        }

    for (size_t row = 0; row <= json_array_size(rows); row++) {
        int owed_spaces = 0;
        for (size_t i = 0; i < column_count; i++) {
            CLEANUP(cleanup_free) char *cell = cell_of(rows, row, &columns[i]);
            int slack = widths[i] - emit_width(cell);
            bool to_left = columns[i].kind == COLUMN_TEXT || columns[i].kind == COLUMN_BAR;
            owed_spaces += to_left ? 0 : slack;
            if (*cell) {
                printf("%*s%s", owed_spaces, "", cell);
                owed_spaces = 0;
            }
            owed_spaces += COLUMN_GAP + (to_left ? slack : 0);
        }
        putchar('\n');
    }
}
