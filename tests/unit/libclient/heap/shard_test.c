#include "libclient/heap/shard.h"
#include "tests/unit/unit.h"

static void agrees_with_a_model(void **state)
{
    (void)state;
    size_t counts[MAX_SHARD_COUNT] = {0};
    size_t shards[300];
    size_t thread_count = 0;
    uint64_t random = random_seed();
    for (size_t step = 0; step < 10000; step++) {
        if (random_below(&random, ARRAY_LENGTH(shards) >> step / 1000 % 8) >= thread_count) {
            size_t shard = shards[thread_count++] = shard_join();
            assert_true(shard < shard_used_count() && shard_used_count() <= MAX_SHARD_COUNT);
            for (size_t other = 0; other < shard_used_count(); other++)
                assert_true(counts[shard] <= counts[other]);
            counts[shard]++;
        } else {
            size_t *shard = &shards[random_below(&random, thread_count)];
            shard_leave(*shard);
            counts[*shard]--;
            *shard = shards[--thread_count];
        }
        uint64_t vacant_mask = 0;
        for (size_t shard = 0; shard < shard_used_count(); shard++)
            vacant_mask |= (uint64_t)(counts[shard] == 0) << shard;
        assert_int_equal(shard_vacant_mask(), vacant_mask);
    }
    assert_true(shard_used_count() > 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(agrees_with_a_model),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
