#include "common/basics.h"
#include "common/printable.h"
#include "tests/unit/unit.h"

static void escapes_whatever_is_not_plain_text(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"café 名 \"\\", "café 名 \"\\"},
        {"a\n\033\x7f", "a\\x0a\\x1b\\x7f"},
        {"\xc2\x9b", "\\xc2\\x9b"},          /* CSI */
        {"\xe2\x80\xa8", "\\xe2\\x80\\xa8"}, /* line separator */
        {"\xc0\xaf", "\\xc0\\xaf"},          /* overlong */
        {"\xed\xa0\x80", "\\xed\\xa0\\x80"}, /* surrogate */
        {"x\xe5\x90", "x\\xe5\\x90"},        /* cut short, as the kernel cuts names */
        {NULL, ""},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        CLEANUP(cleanup_free) char *shown = printable(cases[i][0]);
        assert_string_equal(shown, cases[i][1]);
    }
    CLEANUP(cleanup_free) char *valid = printable_utf8("\n\xff");
    assert_string_equal(valid, "\n\\xff");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(escapes_whatever_is_not_plain_text),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
