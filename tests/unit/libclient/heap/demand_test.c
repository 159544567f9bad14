#include "libclient/heap/demand.h"
#include "tests/unit/unit.h"

#define PRICE_BYTES (DEMAND_FREE_BYTES + 10 * DEMAND_BYTES_PER_TRIP)

static void frequent_trips_pay_and_are_then_spent(void **state)
{
    (void)state;
    struct demand demand = {0};
    for (size_t trip = 1; trip <= 100; trip++)
        assert_int_equal(demand_pays_for(&demand, 0, 1, PRICE_BYTES), trip % 10 == 0);
}

static void rare_trips_pay_only_for_a_little(void **state)
{
    (void)state;
    struct demand demand = {0};
    for (int64_t period = 0; period < 1000; period++)
        assert_false(demand_pays_for(&demand, period * DEMAND_PERIOD_MS, 9, PRICE_BYTES));
    assert_true(demand_pays_for(&demand, 0, 1, DEMAND_FREE_BYTES));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(frequent_trips_pay_and_are_then_spent),
        cmocka_unit_test(rare_trips_pay_only_for_a_little),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
