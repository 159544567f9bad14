#include "libclient/heap/hollow.h"
#include "tests/unit/unit.h"

static uint64_t pages_of(const struct size_class *shape, size_t index)
{
    uint64_t pages = 0;
    for (size_t page = index * shape->object_bytes / SMALL_PAGE_BYTES;
         page * SMALL_PAGE_BYTES < (index + 1) * shape->object_bytes; page++)
        pages |= 1ULL << page;
    return pages;
}

static void check_against_model(uint64_t *random, size_t class_id)
{
    const struct size_class *shape = &size_classes[class_id];
    struct span span = {.class_id = (uint8_t)class_id, .page_count = shape->span_pages};
    assert_true(span_bytes(&span) <= MAX_OBJECT_BYTES);
    uint64_t free_pages = UINT64_MAX >> (64 - span_bytes(&span) / SMALL_PAGE_BYTES);
    size_t rarity = 1 + random_below(random, 2 * shape->span_objects);
    for (size_t i = 0; i < shape->span_objects; i++)
        if (random_below(random, rarity) == 0)
            free_pages &= ~pages_of(shape, i);
        else
            span.free_bits[i / 64] |= 1ULL << i % 64;
    assert_int_equal(hollow_candidates(&span), free_pages);

    uint64_t chosen = free_pages & random_below(random, UINT64_MAX);
    hollow_add(&span, chosen);
    assert_int_equal(hollow_candidates(&span), free_pages & ~chosen);
    size_t count = 0;
    for (size_t i = 0; i < MAX_SPAN_OBJECTS; i++) {
        bool is_hollow = i < shape->span_objects && pages_of(shape, i) & chosen;
        assert_int_equal(hollow_objects(&span, i / 64) >> i % 64 & 1, is_hollow);
        count += is_hollow;
    }
    assert_int_equal(span.hollow_count, count);
}

static void agrees_with_a_model(void **state)
{
    (void)state;
    uint64_t random = random_seed();
    for (size_t round = 0; round < 50; round++)
        for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++)
            check_against_model(&random, class_id);
}

int main(void)
{
    size_class_init();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(agrees_with_a_model),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
