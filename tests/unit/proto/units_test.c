#include "proto/units.h"
#include "tests/unit/unit.h"

#include <errno.h>

static void reads_what_people_type(void **state)
{
    (void)state;
    static const struct {
        enum unit unit;
        const char *typed;
        int64_t value;
    } cases[] = {
        {UNIT_BYTES, "4096", 4096},
        {UNIT_BYTES, "64M", 64 * MIB},
        {UNIT_BYTES, " 64 mb\r\n", 64 * MIB},
        {UNIT_BYTES, "4Ki", 4 * KIB},
        {UNIT_BYTES, "512Mi", 512 * MIB},
        {UNIT_BYTES, "1.5Gi", 1536 * MIB},
        {UNIT_BYTES, "2Ti", 2 * TIB},
        {UNIT_BYTES, "1.5GiB", 1536 * MIB},
        {UNIT_BYTES, "7 bytes", 7},
        {UNIT_MS, "-1", -1},
        {UNIT_MS, "500ms", 500},
        {UNIT_MS, "1.5 min", 90000},
        {UNIT_MS, "2d", 172800000},
        {UNIT_MS, "2H", 7200000},
        {UNIT_COUNT, "+010", 10},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        int64_t value;
        assert_int_equal(units_parse(cases[i].unit, cases[i].typed, &value), 0);
        assert_int_equal(value, cases[i].value);
    }
}

static void refuses_the_rest(void **state)
{
    (void)state;
    int64_t value;
    const char *const sizes[] = {"", "M", "1.5", "1,5M", "1.M", "64 M B", "10s", "0x10", "--1"};
    for (size_t i = 0; i < ARRAY_LENGTH(sizes); i++)
        assert_int_equal(units_parse(UNIT_BYTES, sizes[i], &value), -EINVAL);
    assert_int_equal(units_parse(UNIT_COUNT, "1K", &value), -EINVAL);
    assert_int_equal(units_parse(UNIT_BYTES, "9223372036854775808", &value), -ERANGE);
    assert_int_equal(units_parse(UNIT_BYTES, "8388608T", &value), -ERANGE);
}

static void reads_back_what_it_writes(void **state)
{
    (void)state;
    uint64_t random = random_seed();
    for (int i = 0; i < 10000; i++) {
        enum unit unit = (enum unit)random_below(&random, 3);
        int64_t value = (int64_t)(random_below(&random, 4000) << random_below(&random, 48)) - i % 2;
        char buffer[32];
        struct text text = text_over(buffer, sizeof buffer);
        units_format(unit, value, &text);
        int64_t again;
        assert_int_equal(units_parse(unit, buffer, &again), 0);
        assert_int_equal(again, value);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_what_people_type),
        cmocka_unit_test(refuses_the_rest),
        cmocka_unit_test(reads_back_what_it_writes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
