#include "libclient/heap/object_pool.h"
#include "tests/unit/unit.h"

#include <unistd.h>

enum {
    HELD_COUNT = 4000
};

struct record {
    _Alignas(128) uint64_t first_word;
    size_t holder; /* an index, plus one; kept while the record is free */
    bool is_held;
};

static void agrees_with_a_model(void **state)
{
    (void)state;
    static struct object_pool pool = OBJECT_POOL_OF(struct record);
    static struct record *held[HELD_COUNT];
    uint64_t random = random_seed();
    size_t free_count = 0;
    size_t made_count = 0;
    for (size_t step = 0; step < 50000; step++) {
        size_t index = random_below(&random, HELD_COUNT);
        struct record *record = held[index];
        if (record && random_below(&random, 3) == 0) {
            assert_true(record->holder == index + 1 && record->first_word == index);
            record->is_held = false;
            object_pool_give(&pool, record);
            held[index] = NULL;
            free_count++;
        } else if (!record) {
            held[index] = record = object_pool_take(&pool);
            assert_int_equal((uintptr_t)record % _Alignof(struct record), 0);
            assert_false(record->is_held);
            /* Reused if any is free, and else zero. */
            assert_int_equal(record->holder != 0, free_count > 0);
            made_count += free_count == 0;
            free_count -= free_count > 0;
            *record = (struct record){index, index + 1, true};
        }
    }
    assert_int_equal(pool.touched_bytes, made_count * sizeof(struct record));
    assert_non_null(pool.newest->older);
}

static void trimming_releases_free_pages_and_loses_no_record(void **state)
{
    (void)state;
    static struct object_pool pool = OBJECT_POOL_OF(struct record);
    static struct record *held[50000];
    uint64_t random = random_seed();
    size_t peak_bytes = ARRAY_LENGTH(held) * sizeof(struct record);
    for (size_t round = 0; round < 4; round++) {
        for (size_t i = 0; i < ARRAY_LENGTH(held); i++)
            if (!held[i]) {
                held[i] = object_pool_take(&pool);
                assert_false(held[i]->is_held);
                *held[i] = (struct record){i, i + 1, true};
            }
        assert_int_equal(pool.touched_bytes, peak_bytes);
        for (size_t step = 0; step < ARRAY_LENGTH(held); step++) {
            size_t i = step * 7919 % ARRAY_LENGTH(held);
            assert_true(held[i]->holder == i + 1 && held[i]->first_word == i);
            if (random_below(&random, 500) == 0)
                continue;
            held[i]->is_held = false;
            object_pool_give(&pool, held[i]);
            held[i] = NULL;
        }
        object_pool_trim(&pool);
        assert_true(pool.touched_bytes < peak_bytes / 4 || getpagesize() != SMALL_PAGE_BYTES);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(agrees_with_a_model),
        cmocka_unit_test(trimming_releases_free_pages_and_loses_no_record),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
