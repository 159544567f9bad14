#include "libclient/profile/sample_store.h"
#include "tests/unit/unit.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

enum {
    SITE_COUNT = 300,
    SLOT_COUNT = 2000,
    BYTES = 100,
    WEIGHT = 3
};

/* The store reads only a block's length. */
static struct span blocks[SLOT_COUNT];

static void add(struct span *block, uintptr_t site, size_t depth)
{
    uintptr_t frames[MAX_STACK_DEPTH] = {site};
    if (block)
        *block = (struct span){.page_count = 1};
    struct sample taken = {.requested_bytes = BYTES, .usable_bytes = BYTES, .weight = WEIGHT};
    sample_store_add(block, &taken, frames, depth);
}

static void drop(struct span *block)
{
    if (block->sample)
        sample_store_remove(block->sample, PAGE_BYTES);
    block->sample = NULL;
}

static void rows_match_a_naive_model(void **state)
{
    uint64_t random = random_seed();
    size_t allocated_counts[SITE_COUNT] = {0};
    size_t sites[SLOT_COUNT];
    size_t steps[SLOT_COUNT];
    size_t step_count = 0;
    for (; step_count < 50000; step_count++) {
        size_t slot = random_below(&random, SLOT_COUNT);
        drop(&blocks[slot]);
        drop(&blocks[random_below(&random, SLOT_COUNT)]);
        sites[slot] = random_below(&random, SITE_COUNT);
        steps[slot] = step_count;
        allocated_counts[sites[slot]]++;
        add(&blocks[slot], sites[slot], 1 + sites[slot] % MAX_STACK_DEPTH);
    }

    for (size_t first = step_count - 20000; first <= step_count; first += 1000) {
        size_t row_count = 0;
        for (struct stack_row row = {0}; sample_store_next(&row, first); row_count++) {
            size_t live_count = 0;
            for (size_t slot = 0; slot < SLOT_COUNT; slot++)
                live_count +=
                    blocks[slot].sample && sites[slot] == row.frames[0] && steps[slot] >= first;
            assert_int_equal(row.depth, 1 + row.frames[0] % MAX_STACK_DEPTH);
            assert_int_equal(row.sample_count, live_count);
            assert_int_equal(row.live.bytes, live_count * WEIGHT * BYTES);
            assert_int_equal(row.allocated.objects, allocated_counts[row.frames[0]] * WEIGHT);
        }
        assert_int_equal(row_count, SITE_COUNT);
    }
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        drop(&blocks[slot]);
    assert_int_equal(sample_store_totals().padding_bytes, 0);
}

static void too_many_stacks_are_folded_and_counted(void **state)
{
    const size_t count = 100000;
    sample_store_reset_allocated();
    add(&blocks[0], 7, 1);
    for (size_t site = 0; site < count; site++) {
        add(&blocks[1], SITE_COUNT + site, MAX_STACK_DEPTH);
        drop(&blocks[1]);
    }
    size_t kept_count = 0;
    double allocated_objects = 0;
    for (struct stack_row row = {0}; sample_store_next(&row, 0); kept_count++) {
        allocated_objects += row.allocated.objects;
        assert_int_equal(row.sample_count, row.depth == 1 && row.frames[0] == 7);
    }
    assert_in_range(kept_count, 2, (32 << 20) / 2048);
    assert_int_equal(allocated_objects, (count + 1) * WEIGHT);
    assert_true(sample_store_totals().stackless_count + kept_count > count);
}

static void a_caller_with_no_buffer_keeps_its_stack(void **state)
{
    struct span block = {.page_count = 1};
    sample_store_add(&block, &(struct sample){.usable_bytes = BYTES, .weight = 1}, NULL, 0);
    assert_true(((const struct sample *)block.sample)->stack->depth > 0);
    drop(&block);
}

static void padding_is_bounded(void **state)
{
    size_t count = 0;
    for (struct span block; sample_store_has_room(); count++)
        add(&block, 1, 1);
    assert_in_range(count * PAGE_BYTES, 60 << 20, 70 << 20);
    add(NULL, 1, 1);
    assert_int_equal(sample_store_totals().dropped_count, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rows_match_a_naive_model),
        cmocka_unit_test(too_many_stacks_are_folded_and_counted),
        cmocka_unit_test(a_caller_with_no_buffer_keeps_its_stack),
        cmocka_unit_test(padding_is_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
