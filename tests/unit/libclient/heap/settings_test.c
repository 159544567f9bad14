#include "libclient/heap/settings.h"
#include "tests/unit/unit.h"

static void the_highest_source_that_holds_a_value_wins(void **state)
{
    (void)state;
    int64_t values[TUNABLE_COUNT][SOURCE_COUNT] = {0};
    uint32_t masks[TUNABLE_COUNT];
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        values[id][SOURCE_DEFAULT] = tunable_specs[id].default_value;
        masks[id] = 1U << SOURCE_DEFAULT;
        assert_int_equal(settings_value(id), tunable_specs[id].default_value);
    }

    uint64_t random = random_seed();
    for (size_t step = 0; step < 2000; step++) {
        struct settings_change change = {
            .source = (enum tunable_source)(1 + random_below(&random, SOURCE_COUNT - 1)),
            .unset_mask = (uint32_t)random_below(&random, UINT32_MAX),
        };
        for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
            if (change.unset_mask >> id & 1)
                masks[id] &= ~(1U << change.source);
            if (random_below(&random, 5) > 0)
                continue;
            uint64_t range = (uint64_t)(tunable_specs[id].most - tunable_specs[id].least);
            values[id][change.source] =
                tunable_specs[id].least + (int64_t)random_below(&random, range + 1);
            masks[id] |= 1U << change.source;
            settings_change_set(&change, id, values[id][change.source]);
        }
        uint64_t revision = settings_revision();
        settings_apply(&change);
        assert_true(settings_revision() > revision);

        for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
            size_t winner = SOURCE_COUNT - 1;
            while (!(masks[id] >> winner & 1))
                winner--;
            assert_int_equal(settings_source_mask(id), masks[id]);
            assert_int_equal(settings_source(id), winner);
            assert_int_equal(settings_value(id), values[id][winner]);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_highest_source_that_holds_a_value_wins),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
