#include "libclient/heap/footprint.h"
#include "tests/unit/libclient/heap/fixture.h"

static void claims_count_against_the_hard_limit_until_they_are_cancelled(void **state)
{
    (void)state;
    retune(TUNABLE_HARD_LIMIT_BYTES, MEBIBYTES(3));
    assert_true(footprint_claim(MEBIBYTES(2)));
    assert_int_equal(footprint_bytes(), 0);
    assert_false(footprint_grow(MEBIBYTES(2)));
    footprint_cancel(MEBIBYTES(2));
    assert_true(footprint_grow(MEBIBYTES(3)));
    footprint_overdraw(MEBIBYTES(1));
    assert_int_equal(footprint_excess(TUNABLE_HARD_LIMIT_BYTES, 0), MEBIBYTES(1));
    footprint_shrink(MEBIBYTES(4));
}

static void knows_the_soft_limit_and_the_peak(void **state)
{
    (void)state;
    assert_int_equal(footprint_excess(TUNABLE_SOFT_LIMIT_BYTES, MAX_BLOCK_BYTES), 0);
    retune(TUNABLE_SOFT_LIMIT_BYTES, MEBIBYTES(1));
    assert_int_equal(footprint_excess(TUNABLE_SOFT_LIMIT_BYTES, MEBIBYTES(1)), 0);
    assert_int_equal(footprint_excess(TUNABLE_SOFT_LIMIT_BYTES, MEBIBYTES(1) + 1), 1);

    size_t bytes = MEBIBYTES(1024);
    assert_true(footprint_over_peak(bytes));
    footprint_grow(bytes);
    footprint_shrink(bytes);
    assert_false(footprint_over_peak(bytes));
    uint64_t refaulted_bytes = footprint_totals().refaulted_bytes;
    footprint_grow(bytes + PAGE_BYTES);
    footprint_shrink(bytes + PAGE_BYTES);
    assert_int_equal(footprint_totals().refaulted_bytes - refaulted_bytes, bytes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(claims_count_against_the_hard_limit_until_they_are_cancelled),
        HEAP_TEST(knows_the_soft_limit_and_the_peak),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
