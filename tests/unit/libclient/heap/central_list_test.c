#include "libclient/heap/central_list.h"
#include "tests/unit/libclient/heap/fixture.h"

enum {
    SHARD_COUNT = 3,
    MAX_HELD_COUNT = 3000,
    MAX_BATCH_COUNT = 300
};

static size_t free_and_held_count(size_t class_id, size_t held_count)
{
    for (size_t shard = 0; shard < SHARD_COUNT; shard++)
        held_count += central_lists[shard][class_id].free_count;
    return held_count;
}

static size_t span_count_of(size_t class_id)
{
    size_t count = 0;
    for (size_t shard = 0; shard < SHARD_COUNT; shard++)
        count += central_lists[shard][class_id].span_count;
    return count;
}

static void shuffle(uint64_t *random, void *objects[], size_t count)
{
    for (; count > 1; count--) {
        void **chosen = &objects[random_below(random, count)];
        void *object = *chosen;
        *chosen = objects[count - 1];
        objects[count - 1] = object;
    }
}

static void run_against_model(uint64_t *random, size_t class_id, size_t max_batch_count)
{
    static void *held[MAX_HELD_COUNT];
    size_t held_count = 0;
    for (size_t step = 0; step < 300; step++) {
        size_t count = 1 + random_below(random, max_batch_count);
        if (held_count + count <= 10 * max_batch_count && random_below(random, 2)) {
            size_t taken_count = central_list_take(random_below(random, SHARD_COUNT), class_id,
                                                   held + held_count, count, NULL);
            assert_in_range(taken_count, 1, count);
            held_count += taken_count;
            expect_distinct_objects(held, held_count, class_id);
        } else {
            count = min_size(count, held_count);
            if (random_below(random, 2))
                shuffle(random, held, held_count);
            central_list_give(class_id, held + (held_count -= count), count, 0);
        }
        assert_int_equal(free_and_held_count(class_id, held_count),
                         span_count_of(class_id) * size_classes[class_id].span_objects);
        if (step % 20 == 0)
            assert_heap_valid();
    }
    central_list_give(class_id, held, held_count, 0);
    assert_int_equal(span_count_of(class_id), 0);
}

static void agrees_with_a_model(void **state)
{
    (void)state;
    uint64_t random = random_seed();
    run_against_model(&random, size_class_of(16), MAX_BATCH_COUNT);
    run_against_model(&random, size_class_of(48), MAX_BATCH_COUNT);
    run_against_model(&random, size_class_of(1100), 40);
    run_against_model(&random, size_class_of(MAX_OBJECT_BYTES), 4);
}

static void takes_from_the_fullest_span_in_order_of_address(void **state)
{
    (void)state;
    size_t class_id = size_class_of(64);
    size_t count = size_classes[class_id].span_objects;
    void *sparse[MAX_SPAN_OBJECTS];
    void *full[MAX_SPAN_OBJECTS];
    assert_int_equal(central_list_take(0, class_id, full, count, NULL), count);
    assert_int_equal(central_list_take(0, class_id, sparse, count, NULL), count);
    for (size_t i = 1; i < count; i++)
        assert_ptr_equal(full[i - 1], (char *)full[i] + 64);

    void *hole = full[0];
    central_list_give(class_id, full, 1, 0);
    central_list_give(class_id, sparse + 1, count - 1, 0);
    assert_int_equal(central_list_take(0, class_id, full, 1, NULL), 1);
    assert_ptr_equal(full[0], hole);
    central_list_give(class_id, full, count, 0);
    central_list_give(class_id, sparse, 1, 0);
}

static void adopts_the_spans_of_a_shard_without_threads(void **state)
{
    (void)state;
    size_t vacant = shard_join();
    shard_leave(vacant);
    assert_true(vacant > 0);
    void *objects[2];
    central_list_take(vacant, 1, &objects[0], 1, NULL);
    central_list_take(0, 1, &objects[1], 1, NULL);
    assert_ptr_equal(page_map_span((uintptr_t)objects[0]), page_map_span((uintptr_t)objects[1]));
    central_list_give(1, objects, 2, 0);
}

static void knows_which_objects_are_zero(void **state)
{
    (void)state;
    size_t class_id = size_class_of(KIBIBYTES(20));
    void *objects[2];
    bool is_zero[3];
    for (size_t i = 0; i < 2; i++)
        assert_int_equal(central_list_take(0, class_id, &objects[i], 8, &is_zero[i]), 1);
    void *used = objects[0];
    central_list_give(class_id, objects, 1, 0);
    central_list_take(0, class_id, objects, 1, &is_zero[2]);
    assert_ptr_equal(objects[0], used);
    assert_true((is_zero[0] && is_zero[1]) || os_page_bytes() > PAGE_BYTES);
    assert_false(is_zero[2]);
    central_list_give(class_id, objects, 2, 0);

    central_list_take(0, class_id, objects, 1, &is_zero[0]);
    assert_false(is_zero[0]);
    central_list_give(class_id, objects, 1, 0);
}

static char *some_object(void)
{
    void *objects[2];
    central_list_take(0, size_class_of(48), objects, 2, NULL);
    return objects[0];
}

static void give_twice(void)
{
    void *object = some_object();
    central_list_give(size_class_of(48), (void *[]){object, object}, 2, 0);
}

static void give_the_inside(void)
{
    char *object = some_object();
    central_list_give(size_class_of(48), (void *[]){object, object - 16}, 2, 0);
}

static void give_to_another_class(void)
{
    central_list_give(size_class_of(16), (void *[]){some_object()}, 1, 0);
}

static void give_a_foreign_pointer(void)
{
    central_list_give(1, (void *[]){&central_lists}, 1, 0);
}

static void aborts_on_what_is_no_object_in_use(void **state)
{
    (void)state;
    assert_aborts(give_twice, "double free");
    assert_aborts(give_the_inside, "not an object in use");
    assert_aborts(give_to_another_class, "not an object in use");
    assert_aborts(give_a_foreign_pointer, "outside the heap");
}

int main(void)
{
    use_shards(SHARD_COUNT);
    const struct CMUnitTest tests[] = {
        HEAP_TEST(agrees_with_a_model),
        HEAP_TEST(takes_from_the_fullest_span_in_order_of_address),
        HEAP_TEST(adopts_the_spans_of_a_shard_without_threads),
        HEAP_TEST(knows_which_objects_are_zero),
        HEAP_TEST(aborts_on_what_is_no_object_in_use),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
