#include "daemon/state/events.h"
#include "tests/unit/unit.h"

static void a_flood_pushes_out_only_its_own_kind(void **state)
{
    (void)state;
    static struct events events;
    events_add(&events, NULL, &(struct cause){EVENT_ADMINISTERED, .actor = "policy"}, "first");
    for (int i = 0; i < 3 * EVENTS_PER_RING; i++)
        events_add(&events, NULL, &(struct cause){EVENT_BY_USER, .actor = "program"}, "%d", i);

    const struct event_record *record = events_next(&events, 0);
    assert_string_equal(record->change, "first");
    uint64_t expected = 2 + 2 * EVENTS_PER_RING;
    while ((record = events_next(&events, record->sequence)))
        assert_int_equal(record->sequence, expected++);
    assert_int_equal(expected, events.last_sequence + 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_flood_pushes_out_only_its_own_kind),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
