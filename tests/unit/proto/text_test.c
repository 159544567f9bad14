#include "proto/text.h"
#include "tests/unit/unit.h"

static void writes_numbers_and_quotes(void **state)
{
    (void)state;
    char buffer[80];
    struct text text = text_over(buffer, sizeof buffer);
    text_add_int(&text, INT64_MIN);
    text_add_hex(&text, 0xbeef);
    text_add_quoted(&text, "a\033[\xff");
    assert_string_equal(buffer, "-92233720368547758080xbeef'a?[?'");
}

static void cuts_what_does_not_fit(void **state)
{
    (void)state;
    char buffer[] = "......";
    struct text text = text_over(buffer, 4);
    text_add(&text, "abcdef");
    text_add_int(&text, 1);
    assert_memory_equal(buffer, "abc\0..", 6);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(writes_numbers_and_quotes),
        cmocka_unit_test(cuts_what_does_not_fit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
