#include "daemon/state/tally.h"
#include "tests/unit/unit.h"

#include <stdio.h>

static struct tally *join(struct tallies *tallies, uint64_t number, uid_t uid)
{
    struct identity identity = {.uid = uid};
    snprintf(identity.name, sizeof identity.name, "p%u", (unsigned)number);
    return tally_join(tallies, &identity);
}

static void the_sum_never_falls_under_churn(void **state)
{
    (void)state;
    static struct tallies tallies;
    tallies_init(&tallies);
    struct tally *members[TALLY_COUNT + 100] = {0};
    uint64_t random = random_seed();
    for (uint64_t step = 1; step <= 20000; step++) {
        struct tally **member = &members[random_below(&random, ARRAY_LENGTH(members))];
        if (*member)
            tally_leave(*member, step);
        *member = join(&tallies, random_below(&random, 9000), (uid_t)random_below(&random, 3));
        tally_count(*member, (uint64_t[STAT_COUNT]){[STAT_SLOW_PATHS] = 1});

        double sum = 0;
        for (size_t i = 0; i < tallies.count; i++)
            sum += tallies.all[i].counters[STAT_SLOW_PATHS];
        assert_int_equal((uint64_t)sum, step);
    }
    assert_int_equal(tallies.count, TALLY_COUNT);
    tallies_free(&tallies);
}

static void one_user_cannot_take_every_label(void **state)
{
    (void)state;
    static struct tallies tallies;
    tallies_init(&tallies);
    for (uint64_t i = 0; i < 1000; i++)
        join(&tallies, i, 7);
    assert_int_equal(tallies.all[0].member_count, 1000 - TALLY_COUNT_PER_USER);
    assert_string_equal(join(&tallies, 5000, 8)->labels, "name=\"p5000\",unit=\"\"");
    tallies_free(&tallies);
}

static void all_users_together_leave_room_for_root(void **state)
{
    (void)state;
    static struct tallies tallies;
    tallies_init(&tallies);
    for (uint64_t i = 0; i < 5000; i++)
        join(&tallies, i, (uid_t)(1 + i % 40));
    /* Root in a container is one more user. */
    struct identity contained = {.name = "inside", .lineage = &(struct lineage){0}};
    assert_ptr_equal(tally_join(&tallies, &contained), &tallies.all[0]);
    assert_string_equal(join(&tallies, 5000, 0)->labels, "name=\"p5000\",unit=\"\"");
    tallies_free(&tallies);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_sum_never_falls_under_churn),
        cmocka_unit_test(one_user_cannot_take_every_label),
        cmocka_unit_test(all_users_together_leave_room_for_root),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
