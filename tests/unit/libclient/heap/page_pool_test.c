#include "libclient/heap/page_map.h"
#include "libclient/heap/page_pool.h"
#include "tests/unit/unit.h"

/* Pools never touch their pages, so these need not be mapped. */
#define START ((uintptr_t)1 << 40)
enum {
    PAGE_COUNT = 512,
    POOL_COUNT = 2,
    HELD_COUNT = 64,
    NO_POOL = POOL_COUNT
};

static uint8_t pool_of_page[PAGE_COUNT]; /* the model */

static void assign(const struct span *span, size_t from, size_t to)
{
    for (size_t page = pages_for(span->start - START); page < pages_for(span_end(span) - START);
         page++) {
        assert_int_equal(pool_of_page[page], from);
        pool_of_page[page] = (uint8_t)to;
    }
}

/* Each longest run of one pool's pages must be one span, and no other page may seem to start or
 * end one, whatever stale entries the page map holds. */
static void compare_with_model(size_t index)
{
    struct page_pool *pool = &page_pools[index];
    size_t page_count = 0;
    const struct span *current = NULL;
    for (size_t page = 0; page < PAGE_COUNT; page++) {
        uintptr_t address = START + page * PAGE_BYTES;
        bool is_member = pool_of_page[page] == index;
        bool is_first = is_member && (page == 0 || pool_of_page[page - 1] != index);
        bool is_last = is_member && (page == PAGE_COUNT - 1 || pool_of_page[page + 1] != index);
        const struct span *starting = page_pool_span_at(pool, address);
        assert_int_equal(starting != NULL, is_first);
        assert_true(!is_first || page_pool_holding(address) == pool);
        current = is_first ? starting : current;
        assert_ptr_equal(page_pool_span_before(pool, address + PAGE_BYTES),
                         is_last ? current : NULL);
        page_count += is_member;
    }
    assert_int_equal(pool->spans.page_count, page_count);
}

static struct span *take_some(uint64_t *random, struct page_pool *pool)
{
    size_t page_count = 1 + random_below(random, 24);
    struct span *span = span_set_find_fit(&pool->spans, page_count);
    if (!span)
        return NULL;
    if (random_below(random, 4) > 0) {
        page_pool_take(pool, span, page_count);
        assert_int_equal(span->page_count, page_count);
        return span;
    }
    size_t alignment = PAGE_BYTES << random_below(random, 5);
    size_t inner_bytes =
        round_down(span_end(span), alignment) -
        min_size(round_up(span->start, alignment), round_down(span_end(span), alignment));
    span = page_pool_take_aligned(pool, span, alignment, page_count * PAGE_BYTES);
    assert_int_equal(span ? span_bytes(span) : 0,
                     min_size(inner_bytes, round_up(page_count * PAGE_BYTES, alignment)));
    assert_true(!span || span->start % alignment == 0);
    return span;
}

static void agrees_with_a_model(void **state)
{
    (void)state;
    assert_true(page_map_prepare(START, PAGE_COUNT * PAGE_BYTES));
    assert_true(page_pool_lock_to_split(&page_pools[0]));
    page_pool_add(&page_pools[0], page_pool_describe(&page_pools[0], START, PAGE_COUNT), 0);
    lock_release(&page_pools[0].lock);

    struct span *held[HELD_COUNT] = {0};
    uint64_t random = random_seed();
    for (size_t step = 0; step < 4000; step++) {
        struct span **span = &held[random_below(&random, HELD_COUNT)];
        size_t index = random_below(&random, POOL_COUNT);
        struct page_pool *pool = &page_pools[index];
        assert_true(page_pool_lock_to_split(pool));
        if (*span) {
            assign(*span, NO_POOL, index);
            page_pool_add(pool, *span, 0);
            *span = NULL;
        } else if ((*span = take_some(&random, pool))) {
            assign(*span, index, NO_POOL);
        }
        compare_with_model(index);
        lock_release(&pool->lock);
    }
    assert_true(span_descriptors.touched_bytes <= (size_t)4 * PAGE_COUNT * sizeof(struct span));
}

static void a_merged_span_is_as_old_as_its_longest_part(void **state)
{
    (void)state;
    uintptr_t start = 2 * START;
    struct page_pool *pool = &page_pools[POOL_COUNT];
    assert_true(page_map_prepare(start, OS_HUGE_PAGE_BYTES));
    struct {
        size_t page, page_count;
        int64_t idle_since_ms;
    } parts[] = {{0, 2, 30}, {3, 9, 10}, {2, 1, 20}};
    for (size_t i = 0; i < ARRAY_LENGTH(parts); i++) {
        assert_true(page_pool_lock_to_split(pool));
        struct span *span =
            page_pool_describe(pool, start + parts[i].page * PAGE_BYTES, parts[i].page_count);
        lock_release(&pool->lock);
        page_pool_give(pool, span, parts[i].idle_since_ms);
    }
    assert_int_equal(page_pool_span_at(pool, start)->page_count, 12);
    assert_int_equal(page_pool_span_at(pool, start)->idle_since_ms, 10);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(agrees_with_a_model),
        cmocka_unit_test(a_merged_span_is_as_old_as_its_longest_part),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
