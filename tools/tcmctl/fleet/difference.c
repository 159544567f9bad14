#include "tools/tcmctl/fleet/difference.h"

#include "common/basics.h"

#include <string.h>

enum {
    MAX_TABLE_CELLS = 16 << 20 /* of common lengths; beyond it, all lines count as changed */
};

/* A line is the same as another only under the same heading. */
struct line {
    const char *text;
    const char *heading;
};

struct lines {
    char *buffer;
    struct line *all;
    size_t count;
};

struct output {
    json_t *lines;
    const char *heading; /* the last shown */
};

static void lines_free(struct lines *lines)
{
    free(lines->buffer);
    free(lines->all);
}

static struct lines split(const char *text)
{
    struct lines lines = {must(strdup(text)), must(calloc(strlen(text) / 2 + 1, sizeof *lines.all)),
                          0};
    const char *heading = "";
    for (char *rest = lines.buffer, *line; (line = strsep(&rest, "\n"));) {
        heading = *line == '[' ? line : heading;
        if (*line)
            lines.all[lines.count++] = (struct line){line, heading};
    }
    return lines;
}

static bool same(const struct line *left, const struct line *right)
{
    return strcmp(left->text, right->text) == 0 && strcmp(left->heading, right->heading) == 0;
}

static void show(struct output *output, char sign, const struct line *line)
{
    if (line->text != line->heading && strcmp(line->heading, output->heading) != 0)
        json_array_append_new(output->lines, json_sprintf(" %s", line->heading));
    output->heading = line->heading;
    json_array_append_new(output->lines, json_sprintf("%c%s", sign, line->text));
}

/* Shows all but a longest common subsequence. */
static void compare(struct output *output, const struct line old[], size_t old_count,
                    const struct line new[], size_t new_count)
{
    size_t width = new_count + 1;
    bool fits = (old_count + 1) * width <= MAX_TABLE_CELLS;
    /* common[i * width + j]: its length from old[i] and new[j] on. */
    CLEANUP(cleanup_free)
    uint16_t *common = must(calloc(fits ? (old_count + 1) * width : 1, sizeof *common));
    for (size_t i = old_count; fits && i-- > 0;)
        for (size_t j = new_count; j-- > 0;) {
            uint16_t *cell = &common[i * width + j];
            *cell = (uint16_t)(same(&old[i], &new[j]) ? cell[width + 1] + 1
                                                      : MAX(cell[width], cell[1]));
        }

    for (size_t i = 0, j = 0; i < old_count || j < new_count;) {
        bool has_both = i < old_count && j < new_count;
        if (has_both && same(&old[i], &new[j]))
            i++, j++;
        else if (has_both && fits ? common[(i + 1) * width + j] >= common[i * width + j + 1]
                                  : i < old_count)
            show(output, '-', &old[i++]);
        else
            show(output, '+', &new[j++]);
    }
}

json_t *difference_of(const char *old_text, const char *new_text)
{
    CLEANUP(lines_free) struct lines old = split(old_text);
    CLEANUP(lines_free) struct lines new = split(new_text);
    size_t first = 0;
    while (first < MIN(old.count, new.count) && same(&old.all[first], &new.all[first]))
        first++;
    while (first < MIN(old.count, new.count) &&
           same(&old.all[old.count - 1], &new.all[new.count - 1]))
        old.count--, new.count--;
    struct output output = {json_array(), ""};
    compare(&output, old.all + first, old.count - first, new.all + first, new.count - first);
    return output.lines;
}
