#include "daemon/recorder/retention.h"
#include "tests/unit/unit.h"

#include <string.h>

static struct retention_key keys[RETENTION_IN_ALL + 1];
static size_t count;

static void add(uint64_t user, uint32_t service, uint64_t unix_time_ms, size_t bytes)
{
    keys[count++] = (struct retention_key){user, "shop", "", service, unix_time_ms, bytes};
    for (size_t index; (index = retention_choose(keys, count)) < count;) {
        assert_true(index < count - 1);
        memmove(keys + index, keys + index + 1, (--count - index) * sizeof *keys);
    }
}

static void a_loop_keeps_its_first_until_a_calm_day_has_passed(void **state)
{
    (void)state;
    count = 0;
    for (uint64_t time = 1; time <= 100; time++)
        add(0, 0, time, 1);
    assert_int_equal(count, RETENTION_PER_SERVICE);
    assert_true(keys[0].unix_time_ms == 1 && keys[1].unix_time_ms == 94);

    const uint64_t later = 2ULL * RETENTION_CALM_MS;
    for (uint64_t time = later; time <= later + 100; time++)
        add(0, 0, time, 1);
    assert_true(keys[0].unix_time_ms == later && keys[count - 1].unix_time_ms == later + 100);
}

static void floods_stay_in_bounds_and_spare_a_quiet_user(void **state)
{
    (void)state;
    const uint64_t quiet_user = 3;
    uint64_t random = random_seed();
    count = 0;
    add(quiet_user, 0, 0, 100000);
    for (uint64_t time = 1; time < 1200; time++) {
        add(random_below(&random, time < 400 ? 1 : quiet_user),
            (uint32_t)random_below(&random, 500), time,
            time < 1000 ? 1000 : random_below(&random, 2 << 20));
        size_t counts[4] = {0}, bytes[4] = {0};
        for (size_t i = 0; i < count; i++) {
            counts[keys[i].user]++;
            bytes[keys[i].user] += keys[i].bytes;
        }
        for (size_t user = 0; user < quiet_user; user++)
            assert_true(counts[user] <= RETENTION_PER_USER &&
                        bytes[user] <= RETENTION_BYTES_PER_USER);
        assert_true(count <= RETENTION_IN_ALL && counts[quiet_user] == 1 &&
                    bytes[0] + bytes[1] + bytes[2] + bytes[3] <= RETENTION_BYTES_IN_ALL);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_loop_keeps_its_first_until_a_calm_day_has_passed),
        cmocka_unit_test(floods_stay_in_bounds_and_spare_a_quiet_user),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
