#include "libclient/heap/size_class.h"
#include "tests/unit/libclient/heap/fixture.h"

static void every_size_gets_the_smallest_class_that_holds_it(void **state)
{
    (void)state;
    size_t class_id = 1;
    for (size_t bytes = 0; bytes <= MAX_OBJECT_BYTES; bytes++) {
        class_id += size_classes[class_id].object_bytes < bytes;
        assert_int_equal(size_class_of(bytes), class_id);
        assert_true(bytes <= 128 || size_classes[class_id].object_bytes - bytes <= bytes / 8);
    }
    assert_int_equal(class_id, CLASS_COUNT - 1);
}

static void a_multiple_of_an_alignment_stays_one(void **state)
{
    (void)state;
    for (size_t alignment = MIN_ALIGNMENT; alignment <= PAGE_BYTES; alignment *= 2)
        for (size_t bytes = alignment; bytes <= MAX_OBJECT_BYTES; bytes += alignment)
            assert_int_equal(size_classes[size_class_of(bytes)].object_bytes % alignment, 0);
}

static void spans_fit_their_bitmap_and_leave_little_tail(void **state)
{
    (void)state;
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        const struct size_class *shape = &size_classes[class_id];
        size_t bytes = shape->span_pages * PAGE_BYTES;
        assert_int_equal(shape->object_bytes, size_class_bytes(class_id));
        assert_int_equal(shape->span_objects, bytes / shape->object_bytes);
        assert_in_range(shape->span_objects, 1, MAX_SPAN_OBJECTS);
        assert_true(bytes % shape->object_bytes <= bytes / 8);
    }
}

static void reciprocals_divide_every_offset_exactly(void **state)
{
    (void)state;
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        size_t object_bytes = size_classes[class_id].object_bytes;
        size_t wrong_count = 0;
        for (size_t offset = 0; offset < size_classes[class_id].span_pages * PAGE_BYTES; offset++)
            wrong_count += size_class_index(class_id, offset) != offset / object_bytes ||
                           size_class_divides(class_id, offset) != (offset % object_bytes == 0);
        assert_int_equal(wrong_count, 0);
    }
}

static void the_batch_adapts_unless_it_is_set(void **state)
{
    (void)state;
    assert_true(size_class_max_batch(1) > size_class_max_batch(CLASS_COUNT - 1));
    assert_true(size_class_max_batch(CLASS_COUNT - 1) >= 1);
    retune(TUNABLE_TRANSFER_BATCH_OBJECTS, 7);
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++)
        assert_int_equal(size_class_max_batch(class_id), 7);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(every_size_gets_the_smallest_class_that_holds_it),
        HEAP_TEST(a_multiple_of_an_alignment_stays_one),
        HEAP_TEST(spans_fit_their_bitmap_and_leave_little_tail),
        HEAP_TEST(reciprocals_divide_every_offset_exactly),
        HEAP_TEST(the_batch_adapts_unless_it_is_set),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
