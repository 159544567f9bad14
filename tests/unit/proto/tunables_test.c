#include "proto/tunables.h"
#include "tests/unit/unit.h"

#include <errno.h>

static void every_entry_is_consistent(void **state)
{
    (void)state;
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        const struct tunable_spec *spec = &tunable_specs[id];
        char message[256];
        struct text why = text_over(message, sizeof message);
        assert_int_equal(tunable_find(spec->name), id);
        assert_int_equal(tunable_check(id, spec->least - 1, &why), -ERANGE);
        assert_int_equal(tunable_check(id, spec->most + 1, &why), -ERANGE);

        const int64_t values[] = {spec->least, spec->default_value, spec->most};
        for (size_t i = 0; i < ARRAY_LENGTH(values); i++) {
            char spelling[32];
            struct text text = text_over(spelling, sizeof spelling);
            tunable_format(id, values[i], &text);
            int64_t value;
            assert_int_equal(tunable_parse(id, spelling, &value, &why), 0);
            assert_int_equal(value, values[i]);
        }
    }
}

static void names_may_be_typed_loosely_but_whole(void **state)
{
    (void)state;
    assert_int_equal(tunable_find("Huge-Pages"), TUNABLE_HUGE_PAGES);
    assert_int_equal(tunable_find("huge_page"), -ENOENT);
    assert_int_equal(tunable_find("huge_pagess"), -ENOENT);
}

static void a_refusal_gives_the_range_and_keeps_the_value(void **state)
{
    (void)state;
    char message[256];
    struct text why = text_over(message, sizeof message);
    int64_t value = 7;
    assert_int_equal(tunable_parse(TUNABLE_MAX_TOTAL_THREAD_CACHE_BYTES, "2G", &value, &why),
                     -ERANGE);
    assert_string_equal(
        message, "'2G' is out of range: max_total_thread_cache_bytes takes a size from 512K to 1G");
    assert_int_equal(value, 7);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_entry_is_consistent),
        cmocka_unit_test(names_may_be_typed_loosely_but_whole),
        cmocka_unit_test(a_refusal_gives_the_range_and_keeps_the_value),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
