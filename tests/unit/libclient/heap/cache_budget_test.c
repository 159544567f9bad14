#include "libclient/heap/cache_budget.h"
#include "libclient/heap/settings.h"
#include "tests/unit/unit.h"

#define BUDGET_BYTES MEBIBYTES(1)
#define WATERMARK_BYTES KIBIBYTES(400)

static void set_budget(void)
{
    struct settings_change change = {.source = SOURCE_PROGRAM};
    settings_change_set(&change, TUNABLE_MAX_TOTAL_THREAD_CACHE_BYTES, BUDGET_BYTES);
    settings_change_set(&change, TUNABLE_MAX_THREAD_CACHE_BYTES, WATERMARK_BYTES);
    settings_apply(&change);
}

static void only_the_default_grows_with_the_busy_threads(void **state)
{
    (void)state;
    const struct tunable_spec *spec = &tunable_specs[TUNABLE_MAX_TOTAL_THREAD_CACHE_BYTES];
    assert_int_equal(cache_budget_bytes(), spec->default_value);
    cache_budget_set_terms(100000, 100000);
    assert_in_range(cache_budget_bytes(), spec->default_value + 1, spec->most);
    set_budget();
    assert_int_equal(cache_budget_bytes(), BUDGET_BYTES);
}

static void agrees_with_a_model(void **state)
{
    (void)state;
    set_budget();
    size_t shares[5] = {0};
    size_t claimed_bytes = 0;
    uint64_t random = random_seed();
    for (size_t step = 0; step < 10000; step++) {
        size_t *share = &shares[random_below(&random, ARRAY_LENGTH(shares))];
        size_t bytes = random_below(&random, KIBIBYTES(300));
        if (random_below(&random, 3) == 0) {
            bytes = min_size(bytes, *share);
            cache_budget_return(bytes);
            *share -= bytes;
            claimed_bytes -= bytes;
        } else {
            size_t room_bytes = min_size(WATERMARK_BYTES - *share, BUDGET_BYTES - claimed_bytes);
            assert_int_equal(cache_budget_claim(*share, bytes), min_size(bytes, room_bytes));
            *share += min_size(bytes, room_bytes);
            claimed_bytes += min_size(bytes, room_bytes);
        }
        assert_int_equal(cache_budget_claimed_bytes(), claimed_bytes);
    }
    cache_budget_return(claimed_bytes);
}

static void a_shortage_divides_the_budget_evenly_while_it_lasts(void **state)
{
    (void)state;
    set_budget();
    cache_budget_set_terms(0, 1);
    while (cache_budget_claim(0, WATERMARK_BYTES) == WATERMARK_BYTES)
        assert_false(cache_budget_is_short());
    assert_true(cache_budget_is_short());
    cache_budget_set_terms(0, 8);
    assert_int_equal(cache_budget_max_share(), BUDGET_BYTES / 8);
    cache_budget_return(cache_budget_claimed_bytes());
    cache_budget_set_terms(0, 8);
    assert_int_equal(cache_budget_max_share(), WATERMARK_BYTES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_default_grows_with_the_busy_threads),
        cmocka_unit_test(agrees_with_a_model),
        cmocka_unit_test(a_shortage_divides_the_budget_evenly_while_it_lasts),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
