#include "libclient/heap/span_set.h"
#include "tests/unit/unit.h"

enum {
    SPAN_COUNT = 200
};

static struct span_set set;
static struct span spans[SPAN_COUNT]; /* the model: those with pages are in the set */

/* Lengths in one bin differ by less than this. */
static size_t slack_of(size_t page_count)
{
    return page_count >> SPAN_SET_EXACT_SHIFT ? page_count >> SPAN_SET_STEP_SHIFT : 0;
}

static size_t random_length(uint64_t *random)
{
    size_t bit_count =
        random_below(random, 2) ? 10 : random_below(random, ADDRESS_BITS - PAGE_SHIFT);
    return 1 + random_below(random, 1ULL << bit_count);
}

static size_t shortest_of_at_least(size_t page_count)
{
    size_t best = SIZE_MAX;
    for (size_t i = 0; i < SPAN_COUNT; i++)
        if (spans[i].page_count >= page_count)
            best = min_size(best, spans[i].page_count);
    return best;
}

static void check_fit(size_t page_count)
{
    const struct span *found = span_set_find_fit(&set, page_count);
    size_t sure_count = shortest_of_at_least(page_count + slack_of(page_count));
    assert_true(!found || found->page_count >= page_count);
    if (sure_count != SIZE_MAX)
        assert_true(found && found->page_count <= sure_count + slack_of(sure_count));
    if (shortest_of_at_least(page_count) != SIZE_MAX)
        assert_true(span_set_may_fit(&set, page_count));
}

static void check_totals(int64_t cutoff_ms)
{
    size_t page_count = 0;
    size_t longest_count = 0;
    bool has_idle = false;
    for (size_t i = 0; i < SPAN_COUNT; i++) {
        page_count += spans[i].page_count;
        longest_count = max_size(longest_count, spans[i].page_count);
        has_idle |= spans[i].page_count && spans[i].idle_since_ms <= cutoff_ms;
    }
    assert_int_equal(set.page_count, page_count);
    const struct span *longest = span_set_find_longest(&set);
    assert_in_range(longest ? longest->page_count : 0, longest_count - slack_of(longest_count),
                    longest_count);
    const struct span *idle = span_set_find_idle(&set, cutoff_ms);
    assert_int_equal(idle != NULL, has_idle);
    assert_true(!idle || (idle->page_count && idle->idle_since_ms <= cutoff_ms));
}

static void an_empty_set_has_nothing(void **state)
{
    (void)state;
    assert_null(span_set_find_fit(&set, 1));
    assert_false(span_set_may_fit(&set, 1));
    /* The longest request that an aligned block can make. */
    assert_null(span_set_find_fit(&set, 2 * pages_for(MAX_BLOCK_BYTES) - 1));
    check_totals(INT64_MAX);
}

static void agrees_with_a_model(void **state)
{
    (void)state;
    uint64_t random = random_seed();
    for (int64_t now_ms = 0; now_ms < 20000; now_ms++) {
        struct span *span = &spans[random_below(&random, SPAN_COUNT)];
        if (span->page_count) {
            span_set_remove(&set, span);
            span->page_count = 0;
        } else {
            span->page_count = random_length(&random);
            span->idle_since_ms = now_ms;
            span_set_add(&set, span);
            assert_ptr_equal(span_set_find_fit(&set, span->page_count), span);
        }
        check_fit(random_length(&random));
        check_totals(now_ms - (int64_t)random_below(&random, 2000));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_empty_set_has_nothing),
        cmocka_unit_test(agrees_with_a_model),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
