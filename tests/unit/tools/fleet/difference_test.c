#include "common/basics.h"
#include "tests/unit/unit.h"
#include "tools/tcmctl/fleet/difference.h"

#include <string.h>

static void expect(const char *old_text, const char *new_text, const char *expected)
{
    json_auto_t *lines = difference_of(old_text, new_text);
    CLEANUP(cleanup_free) char *shown = json_dumps(lines, JSON_COMPACT);
    for (char *quote = shown; (quote = strchr(quote, '"'));)
        *quote = '\'';
    assert_string_equal(shown, expected);
}

static void a_change_stands_under_its_heading(void **state)
{
    (void)state;
    expect("", "", "[]");
    expect("[a]\nx\n\n", "[a]\nx", "[]");
    expect("", "[a]\nx\n", "['+[a]','+x']");
    expect("[a]\nx\n[b]\ny\nz\n", "[a]\nw\n[b]\ny\n", "[' [a]','-x','+w',' [b]','-z']");
}

/* Both change what a process gets. */
static void a_renamed_or_moved_section_shows_in_full(void **state)
{
    (void)state;
    expect("[a]\nx\n", "[b]\nx\n", "['-[a]','-x','+[b]','+x']");
    expect("[a]\nx\n[b]\ny\n", "[b]\ny\n[a]\nx\n", "['-[a]','-x','+[a]','+x']");
}

static void a_difference_too_large_to_minimise_is_still_complete(void **state)
{
    (void)state;
    enum {
        LINE_COUNT = 5000
    };
    static char texts[2][LINE_COUNT * 8];
    for (int side = 0; side < 2; side++)
        for (int i = 0, length = 0; i < LINE_COUNT; i++)
            length += sprintf(texts[side] + length, "%c%d\n", 'a' + side, i);
    json_auto_t *lines = difference_of(texts[0], texts[1]);
    assert_int_equal(json_array_size(lines), 2 * LINE_COUNT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_change_stands_under_its_heading),
        cmocka_unit_test(a_renamed_or_moved_section_shows_in_full),
        cmocka_unit_test(a_difference_too_large_to_minimise_is_still_complete),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
