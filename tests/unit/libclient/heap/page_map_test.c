#include "libclient/heap/page_map.h"
#include "tests/unit/unit.h"

/* The map never touches the addresses that it describes, so these need not be mapped. The range
 * straddles two leaves. */
#define RANGE_BYTES (2 * OS_HUGE_PAGE_BYTES)
#define RANGE_START (((uintptr_t)5 << PAGE_MAP_LEAF_SHIFT) - RANGE_BYTES / 2)

static size_t near_class(uintptr_t address)
{
    size_t class_id;
    return page_map_find_near_class(address, page_map_near.page_count, &class_id) ? class_id : 0;
}

static void knows_nothing_of_other_addresses(void **state)
{
    (void)state;
    uintptr_t addresses[] = {0, RANGE_START, (1ULL << ADDRESS_BITS) - 1, 1ULL << ADDRESS_BITS,
                             UINTPTR_MAX};
    for (size_t i = 0; i < ARRAY_LENGTH(addresses); i++) {
        assert_null(page_map_span(addresses[i]));
        assert_false(page_map_contains(addresses[i]));
    }
    assert_int_equal(page_map_class(RANGE_START), 0);
    assert_false(page_map_prepare(1ULL << ADDRESS_BITS, OS_HUGE_PAGE_BYTES));
}

static void records_ranges_exactly(void **state)
{
    (void)state;
    assert_true(page_map_prepare(RANGE_START, RANGE_BYTES));
    page_map_set_mapped(RANGE_START, RANGE_BYTES, true);
    assert_int_equal(page_map_find_granule(0, UINTPTR_MAX, true), RANGE_START);
    assert_int_equal(page_map_find_granule(RANGE_START, UINTPTR_MAX, false),
                     RANGE_START + RANGE_BYTES);
    assert_int_equal(page_map_find_granule(0, GRANULE_BYTES, true), GRANULE_BYTES);
    assert_true(page_map_contains(RANGE_START) && page_map_contains(RANGE_START + RANGE_BYTES - 1));
    assert_false(page_map_contains(RANGE_START - 1) ||
                 page_map_contains(RANGE_START + RANGE_BYTES));
    assert_true(page_map_bytes() > 0);
    page_map_set_mapped(RANGE_START, RANGE_BYTES, false);
    assert_false(page_map_contains(RANGE_START) ||
                 page_map_contains(RANGE_START + RANGE_BYTES - 1));
    assert_int_equal(page_map_bytes(), 0);
}

static void finds_the_start_of_every_object_and_nothing_else(void **state)
{
    (void)state;
    assert_true(page_map_prepare(RANGE_START, RANGE_BYTES));
    uint64_t random = random_seed();
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        const struct size_class *shape = &size_classes[class_id];
        /* At, before or across the boundary of the leaves. */
        size_t before_count = random_below(&random, shape->span_pages + 1U);
        struct span span = {
            .start = RANGE_START + RANGE_BYTES / 2 - before_count * PAGE_BYTES,
            .page_count = shape->span_pages,
        };
        page_map_set_all(&span, class_id);
        for (size_t offset = 0; offset < (size_t)shape->span_objects * shape->object_bytes;
             offset += 8) {
            assert_int_equal(page_map_class(span.start + offset),
                             offset % shape->object_bytes ? 0 : class_id);
            assert_int_equal(near_class(span.start + offset), page_map_class(span.start + offset));
            assert_ptr_equal(page_map_span(span.start + offset), &span);
        }
        assert_int_equal(page_map_class(span.start + 1), 0);
        assert_int_equal(page_map_class(span_end(&span)), 0);

        page_map_set_all(&span, 0);
        for (size_t offset = 0; offset < span_bytes(&span); offset += shape->object_bytes)
            assert_int_equal(page_map_class(span.start + offset), 0);
    }
}

/* Whether the fast path finds an object in that leaf. The radix tree always must. */
static bool is_near(uintptr_t leaf)
{
    struct span span = {.start = leaf << PAGE_MAP_LEAF_SHIFT, .page_count = 1};
    assert_true(page_map_prepare(span.start, GRANULE_BYTES));
    page_map_set_all(&span, 1);
    assert_int_equal(page_map_class(span.start), 1);
    return near_class(span.start) == 1;
}

static void the_near_array_grows_upwards_until_something_is_in_its_way(void **state)
{
    (void)state;
    assert_true(is_near(4) && is_near(8) && is_near(7));
    assert_false(is_near(3) || is_near(5000));
    uintptr_t array = page_map_near.start - PAGE_MAP_NEAR_ROOM_BYTES;
    uintptr_t end = array + page_map_near.page_count * sizeof(uint32_t);
    assert_int_equal(os_map_at(end, os_page_bytes()), 0);
    assert_false(is_near(9));
    os_unmap(end, os_page_bytes());
    assert_true(is_near(10));
    assert_false(is_near(9));
}

int main(void)
{
    size_class_init();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(knows_nothing_of_other_addresses),
        cmocka_unit_test(records_ranges_exactly),
        cmocka_unit_test(finds_the_start_of_every_object_and_nothing_else),
        cmocka_unit_test(the_near_array_grows_upwards_until_something_is_in_its_way),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
