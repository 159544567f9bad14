#include "libclient/heap/slots.h"
#include "tests/unit/libclient/heap/fixture.h"

static void gives_at_least_the_slots_asked_for(void **state)
{
    (void)state;
    for (size_t count = 1;; count = min_size(count + count / 8 + 1, MAX_SLOT_COUNT)) {
        struct slots slots = slots_allocate(count);
        assert_in_range(slots.count, count, MAX_SLOT_COUNT);
        assert_null(slots.first[-1]);
        const struct span *span = page_map_span((uintptr_t)slots.first);
        assert_int_equal((slots.count + SLOTS_HEAD_COUNT) * sizeof(void *),
                         size_classes[span->class_id].object_bytes);
        slots.first[-1] = slots.first; /* for the next holder to find */
        slots_free(slots, 0);
        if (count == MAX_SLOT_COUNT)
            break;
    }
}

static void leaves_no_pointers_behind(void **state)
{
    (void)state;
    struct slots slots = slots_allocate(100);
    for (size_t i = 0; i < slots.count; i++)
        slots.first[i] = &slots;
    slots_free(slots, 0);
    for (size_t i = 0; i < slots.count; i++)
        assert_null(slots.first[i]);
}

static void free_an_array(void)
{
    deallocate(slots_allocate(1).first - SLOTS_HEAD_COUNT);
}

static void the_program_cannot_free_an_array(void **state)
{
    (void)state;
    assert_aborts(free_an_array, "invalid pointer");
}

static void gives_none_without_memory(void **state)
{
    (void)state;
    retune(TUNABLE_HARD_LIMIT_BYTES, 1);
    struct slots slots = slots_allocate(MAX_SLOT_COUNT);
    assert_true(!slots.first && slots.count == 0);
    slots_free(slots, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(gives_at_least_the_slots_asked_for),
        HEAP_TEST(leaves_no_pointers_behind),
        HEAP_TEST(the_program_cannot_free_an_array),
        HEAP_TEST(gives_none_without_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
