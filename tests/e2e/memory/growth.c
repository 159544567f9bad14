/* Blocks that grow by realloc, side by side so that each stands in another's way. */
#include "tests/e2e/memory/subject.h"

static char mark_of(size_t index)
{
    return (char)(1 + index % 100);
}

static size_t at_most(size_t value, size_t limit)
{
    return value < limit ? value : limit;
}

CASE(sparse_tables_grow)
{
    size_t final_bytes = begin(), count = count_for(256 * MIB, final_bytes);
    char **tables = table_new(count, sizeof *tables);
    for (size_t bytes = 64; bytes / 2 < final_bytes; bytes *= 2) {
        for (size_t i = 0; i < count; i++) {
            tables[i] = must(realloc(tables[i], at_most(bytes, final_bytes)));
            tables[i][at_most(bytes, final_bytes) - 1] = mark_of(i);
        }
    }
    /* While a table is small, any allocator copies it whole. */
    CHECK_AT_MOST(peak_bytes(), with_allowance(count * 512 * KIB));

    for (size_t bytes = 64; bytes / 2 < final_bytes; bytes *= 2)
        for (size_t i = 0; i < count; i++)
            CHECK(tables[i][at_most(bytes, final_bytes) - 1] == mark_of(i));
}

CASE(dense_columns_grow)
{
    size_t final_bytes = begin(), count = count_for(64 * MIB, final_bytes);
    char **columns = table_new(count, sizeof *columns);
    for (size_t used_bytes = 0, bytes; used_bytes < final_bytes; used_bytes = bytes) {
        bytes = at_most(used_bytes + used_bytes / 2 + 16, final_bytes);
        for (size_t i = 0; i < count; i++) {
            columns[i] = must(realloc(columns[i], bytes));
            memset(columns[i] + used_bytes, mark_of(i), bytes - used_bytes);
        }
    }
    CHECK_AT_MOST(peak_bytes(), count * final_bytes / 2 * 3);

    for (size_t i = 0; i < count; i++)
        CHECK(is_filled(columns[i], mark_of(i), final_bytes));
}
