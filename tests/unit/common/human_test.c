#include "common/human.h"
#include "tests/unit/unit.h"

static void quantities_are_short(void **state)
{
    (void)state;
    assert_string_equal(human_bytes(999).text, "999 B");
    assert_string_equal(human_bytes(1023 * KIB).text, "1.0 MiB");
    assert_string_equal(human_bytes(100 * MIB - 1).text, "100 MiB");
    assert_string_equal(human_bytes(UINT64_MAX).text, "16384 PiB");
    assert_string_equal(human_count(1234).text, "1.2k");
    assert_string_equal(human_duration(0).text, "0 ms");
    assert_string_equal(human_duration(90000).text, "90 s");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(quantities_are_short),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
