#include "libclient/heap/sweep.h"
#include "tests/unit/libclient/heap/fixture.h"

enum {
    OBJECT_BYTES = 2048,
    OBJECT_COUNT = 4096,
    SPAN_OBJECT_COUNT = 8,
    DELAY_MS = 100000,
};

/* Of each span's four kernel pages, one has a survivor. */
#define HOLLOW_BYTES \
    (os_page_bytes() == SMALL_PAGE_BYTES ? (size_t)OBJECT_COUNT * OBJECT_BYTES / 4 * 3 : 0)

static void *objects[OBJECT_COUNT];

static void *take(void)
{
    void *object = NULL;
    central_list_take(0, size_class_of(OBJECT_BYTES), &object, 1, NULL);
    return object ? memset(object, 1, OBJECT_BYTES) : NULL;
}

static void give(size_t index)
{
    central_list_give(size_class_of(OBJECT_BYTES), &objects[index], 1, 0);
    objects[index] = NULL;
}

/* In every `stride`th span, frees all but the first object. */
static void fragment(size_t stride)
{
    for (size_t i = 0; i < OBJECT_COUNT; i++)
        objects[i] = take();
    for (size_t i = 0; i < OBJECT_COUNT; i++)
        if (i % SPAN_OBJECT_COUNT != 0 && i / SPAN_OBJECT_COUNT % stride == 0)
            give(i);
}

static void check_and_free_survivors(void)
{
    assert_heap_valid();
    for (size_t i = 0; i < OBJECT_COUNT; i++)
        if (objects[i]) {
            assert_null(memchr(objects[i], 0, OBJECT_BYTES));
            give(i);
        }
    assert_int_equal(central_list_hollow_bytes(), 0);
}

static void releases_what_it_has_counted(void **state)
{
    (void)state;
    fragment(1);
    sweep_count();
    assert_int_equal(statistic(STAT_RELEASABLE), HOLLOW_BYTES);
    size_t central_bytes = statistic(STAT_CENTRAL_CACHE);
    size_t in_use_bytes = statistic(STAT_IN_USE);
    sweep_all();
    assert_int_equal(statistic(STAT_RELEASABLE), 0);
    assert_int_equal(statistic(STAT_CENTRAL_CACHE), central_bytes - HOLLOW_BYTES);
    assert_int_equal(statistic(STAT_IN_USE), in_use_bytes);
    if (kernel_shows_pages())
        assert_int_equal(private_bytes(objects[0], KIBIBYTES(16)), SMALL_PAGE_BYTES);

    size_t heap_bytes = footprint_bytes();
    uint64_t refaulted_bytes = statistic(STAT_REFAULTED_BYTES);
    check_and_free_survivors();
    assert_int_equal(statistic(STAT_REFAULTED_BYTES), refaulted_bytes);
    size_t released_bytes = housekeeping_release_all();
    assert_int_equal(released_bytes, heap_bytes - footprint_bytes());
}

static void resident_holes_are_used_first(void **state)
{
    (void)state;
    fragment(1);
    sweep_all();
    size_t heap_bytes = footprint_bytes();
    for (size_t i = 1; i < OBJECT_COUNT; i += SPAN_OBJECT_COUNT)
        objects[i] = take();
    assert_int_equal(footprint_bytes(), heap_bytes);
    objects[2] = take();
    assert_int_equal(footprint_bytes() - heap_bytes, HOLLOW_BYTES ? 3 * SMALL_PAGE_BYTES : 0);
    check_and_free_survivors();
}

static void hollow_pages_are_not_a_way_past_the_hard_limit(void **state)
{
    (void)state;
    fragment(1);
    housekeeping_release_all();
    size_t limit_bytes = footprint_bytes();
    retune(TUNABLE_HARD_LIMIT_BYTES, (int64_t)limit_bytes);
    for (size_t i = 0; i < OBJECT_COUNT; i++)
        objects[i] = objects[i] ? objects[i] : take();
    assert_int_equal(footprint_bytes(), limit_bytes);
    for (size_t i = 0; i < OBJECT_COUNT; i++)
        if (objects[i]) {
            give(i);
            assert_true(footprint_bytes() <= limit_bytes);
        }
}

static int64_t now_ms = DELAY_MS;

static void do_round(void)
{
    now_ms += DELAY_MS / 2;
    while (sweep_by_time(now_ms, DELAY_MS, 100))
        assert_heap_valid();
}

static void by_time_it_waits_for_the_delay_and_spares_spans_in_use(void **state)
{
    (void)state;
    fragment(1);
    for (size_t round = 0; round < 3; round++) {
        assert_int_equal(central_list_hollow_bytes(), 0);
        objects[1] = take();
        give(1);
        do_round();
    }
    assert_int_equal(central_list_hollow_bytes(),
                     HOLLOW_BYTES ? HOLLOW_BYTES - 3 * SMALL_PAGE_BYTES : 0);
    check_and_free_survivors();
}

static void by_time_it_leaves_a_little_alone_and_then_costs_nothing(void **state)
{
    (void)state;
    fragment(64);
    do_round();
    uint64_t lock_count = statistic(STAT_CENTRAL_LIST_LOCKS);
    for (size_t round = 0; round < 5; round++)
        do_round();
    assert_int_equal(statistic(STAT_CENTRAL_LIST_LOCKS), lock_count);
    assert_int_equal(statistic(STAT_RELEASABLE), HOLLOW_BYTES / 64);
    check_and_free_survivors();
}

static void a_heap_that_grows_gives_up_its_sparse_pages_first(void **state)
{
    (void)state;
    fragment(64);
    assert_false(sweep_for_growth(100));
    check_and_free_survivors();

    fragment(1);
    void *blocks[8];
    for (size_t i = 0; i < ARRAY_LENGTH(blocks); i++)
        blocks[i] = allocate(MEBIBYTES(1));
    assert_int_equal(central_list_hollow_bytes(), HOLLOW_BYTES);
    for (size_t i = 0; i < ARRAY_LENGTH(blocks); i++)
        deallocate(blocks[i]);
    check_and_free_survivors();
}

static void the_soft_limit_reaches_it(void **state)
{
    (void)state;
    fragment(1);
    while (!sweep_is_rested(os_now_ms()))
        usleep(1000);
    retune(TUNABLE_SOFT_LIMIT_BYTES, MEBIBYTES(1));
    assert_int_equal(central_list_hollow_bytes(), HOLLOW_BYTES);
    check_and_free_survivors();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(releases_what_it_has_counted),
        HEAP_TEST(resident_holes_are_used_first),
        HEAP_TEST(hollow_pages_are_not_a_way_past_the_hard_limit),
        HEAP_TEST(by_time_it_waits_for_the_delay_and_spares_spans_in_use),
        HEAP_TEST(by_time_it_leaves_a_little_alone_and_then_costs_nothing),
        HEAP_TEST(a_heap_that_grows_gives_up_its_sparse_pages_first),
        HEAP_TEST(the_soft_limit_reaches_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
