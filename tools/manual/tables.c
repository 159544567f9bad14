/* Copies a page from stdin to stdout, and rewrites the table after each <!-- table: NAME --> line
 * from the tables in proto/. */
#include "common/basics.h"
#include "common/human.h"
#include "proto/stats.h"
#include "proto/tunables.h"

#include <string.h>

static void print_tunables(void)
{
    puts("| Tunable | Default | Range | Meaning |\n|---|---|---|---|");
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        const struct tunable_spec *spec = &tunable_specs[id];
        char range[96];
        struct text text = text_over(range, sizeof range);
        tunable_format_range(id, &text);
        printf("| `%s` | %s | %s | %s |\n", spec->name, human_tunable(id, spec->default_value).text,
               range, spec->meaning);
    }
}

static void print_statistics(void)
{
    static const char *const kinds[] = {[STAT_KIND_TIER] = "tier",
                                        [STAT_KIND_BYTES] = "bytes",
                                        [STAT_KIND_GAUGE] = "gauge",
                                        [STAT_KIND_COUNTER] = "counter"};
    puts("| Statistic | Kind | Meaning |\n|---|---|---|");
    for (const struct stat_spec *spec = stat_specs; spec < stat_specs + STAT_COUNT; spec++)
        printf("| `%s` | %s | %s |\n", spec->name, kinds[spec->kind], spec->meaning);
}

int main(void)
{
    CLEANUP(cleanup_free) char *line = NULL;
    bool is_in_old_table = false;
    for (size_t capacity = 0; getline(&line, &capacity, stdin) > 0;) {
        if (is_in_old_table && line[0] == '|')
            continue;
        fputs(line, stdout);
        is_in_old_table = true;
        if (strcmp(line, "<!-- table: tunables -->\n") == 0)
            print_tunables();
        else if (strcmp(line, "<!-- table: statistics -->\n") == 0)
            print_statistics();
        else
            is_in_old_table = false;
    }
    return ferror(stdin) || fflush(stdout) != 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
