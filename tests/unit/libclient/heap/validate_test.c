#include "libclient/heap/page_pool.h"
#include "libclient/heap/transfer_cache.h"
#include "tests/unit/libclient/heap/fixture.h"

/* Changes one value, expects the finding, and puts the value back. */
#define assert_found(place, wrong_value, words)           \
    do {                                                  \
        __typeof__((void)0, place) right_value = (place); \
        (place) = (wrong_value);                          \
        const char *finding = heap_validate();            \
        (place) = right_value;                            \
        assert_says(finding, words);                      \
    } while (0)

static void assert_says(const char *finding, const char *words)
{
    if (!finding || !strstr(finding, words))
        fail_msg("expected \"%s\", found \"%s\"", words, finding ?: "nothing");
    assert_heap_valid();
}

static void an_unused_heap_is_valid(void **state)
{
    (void)state;
    assert_heap_valid();
}

static void finds_damage_to_spans(void **state)
{
    (void)state;
    struct span *span = page_heap_allocate(0, pages_for(MEBIBYTES(1)), 0, PAGE_USE_BULK);
    assert_found(span->state, 99, "no valid state");
    assert_found(span->state, SPAN_FREE, "its being in a pool");
    assert_found(span->state, SPAN_UNUSED, "");
    assert_found(span->start, PAGE_BYTES, "");
    assert_found(span->page_count, span->page_count - 1, "");
    assert_found(span->home_pool, MAX_SHARD_COUNT, "no pool to return to");

    uintptr_t inside = span->start + PAGE_BYTES;
    struct page_map_leaf *leaf = page_map_leaf(inside);
    assert_found(leaf->tags[page_map_index(inside)], 3, "wrong tag");
    page_heap_free(span, 0);

    span = block_at((uintptr_t)allocate(MIN_GIANT_BYTES));
    assert_found(span->mapping_bytes, PAGE_BYTES, "does not fit its mapping");
    assert_found(span->state, SPAN_UNUSED, "mapped blocks are miscounted");
    deallocate((void *)span->start);
}

static void finds_damage_to_spans_of_objects(void **state)
{
    (void)state;
    void *object = allocate(64);
    uintptr_t address = (uintptr_t)object;
    struct span *span = page_map_span(address);
    _Atomic uint32_t *tag = &page_map_leaf(address)->tags[page_map_index(address)];
    struct central_list *list = &central_lists[span->shard][span->class_id];
    assert_found(*tag, *tag + PAGE_BYTES, "wrong tag");
    assert_found(span->free_count, span->free_count + 1, "bitmap disagrees");
    assert_found(span->shard, METADATA_SHARD, "wrong kind of shard");
    assert_found(span->shard, span->shard + 1, "does not belong there");
    assert_found(span->hollow_bits, UINT64_MAX >> 60, "lies on a hollow page");
    assert_found(span->hollow_count, 1, "objects on its hollow pages");
    assert_found(span->is_pinned, true, "left a span pinned");
    assert_found(span->previous, NULL, "central list is broken");
    assert_found(list->free_count, 0, "miscounts its objects");
    assert_found(list->span_count, 7, "miscount their spans");
    deallocate(object);
}

static void finds_damage_to_page_pools(void **state)
{
    (void)state;
    free_pages(MEBIBYTES(1));
    struct span_set *set = &page_pools[0].spans;
    struct span *span = span_set_find_longest(set);
    assert_found(set->page_count, set->page_count + 1, "miscounts its pages");
    assert_found(set->word_mask, 0, "masks disagree");
    assert_found(span->next, NULL, "list is broken");
    assert_found(span->free_in, 9, "that it lacks");
    assert_found(page_pools[RESERVE_POOL].spans.page_count, 1, "do not add up");

    span_set_remove(set, span);
    const char *finding = heap_validate();
    span_set_add(set, span);
    assert_says(finding, "on no pool's list");
}

static void finds_damage_to_a_sleeping_threads_cache(void **state)
{
    (void)state;
    struct worker worker;
    worker_start(&worker, fill_cache);
    struct thread_cache *cache = worker.cache;
    struct free_list *list = &cache->lists[size_class_of(64)];
    void **slots = list->slots.first;
    assert_true(thread_cache_length(cache, size_class_of(64)) > 3);

    assert_found(slots[2], slots[0], "free twice");
    assert_found(slots[2], (char *)slots[2] + 16, "no object of its class");
    assert_found(slots[2], cache->lists[size_class_of(128)].slots.first[0], "no object of its");
    assert_found(slots[2], &worker, "no object of its class");
    assert_found(slots[-1], slots[0], "overwritten");
    assert_found(list->capacity_count, 1, "overflows");
    assert_found(list->low_water_count, UINT16_MAX, "low-water mark");
    assert_found(cache->capacity_bytes, 0, "miscounts its capacity");
    assert_found(cache->share_bytes, 1, "exceeds its share");
    assert_found(cache->share_bytes, cache->share_bytes + 1, "do not add up");
    assert_found(transfer_caches[0][9].used_count, 100000, "overflows");
    worker_end(&worker);
}

static void finds_an_object_that_is_cached_and_in_its_span(void **state)
{
    (void)state;
    fill_cache();
    void *object = NULL;
    void *kept = NULL;
    size_t class_id = size_class_of(64);
    assert_int_equal(central_list_take(0, class_id, &kept, 1, NULL), 1);
    assert_int_equal(central_list_take(0, class_id, &object, 1, NULL), 1);
    central_list_give(class_id, (void *[]){object}, 1, 0);
    assert_found(this_thread.cache->lists[class_id].slots.first[0], object, "free twice");
    central_list_give(class_id, &kept, 1, 0);
}

static void finds_a_lost_array(void **state)
{
    (void)state;
    struct slots slots = slots_allocate(10);
    const char *finding = heap_validate();
    slots_free(slots, 0);
    assert_says(finding, "belongs to no cache");
}

static void works_in_a_fork_handler(void **state)
{
    (void)state;
    housekeeping_before_fork();
    const char *finding = heap_validate();
    bool is_still_solo = lock_solo;
    housekeeping_after_fork(false);
    assert_null(finding);
    assert_true(is_still_solo);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_unused_heap_is_valid),
        HEAP_TEST(finds_damage_to_spans),
        HEAP_TEST(finds_damage_to_spans_of_objects),
        HEAP_TEST(finds_damage_to_page_pools),
        HEAP_TEST(finds_damage_to_a_sleeping_threads_cache),
        HEAP_TEST(finds_an_object_that_is_cached_and_in_its_span),
        HEAP_TEST(finds_a_lost_array),
        HEAP_TEST(works_in_a_fork_handler),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
