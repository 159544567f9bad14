#include "libclient/heap/block.h"
#include "libclient/heap/block_habits.h"
#include "libclient/heap/mapped_block.h"
#include "tests/unit/libclient/heap/fixture.h"

/* Allocates a block, writes to every `stride`th byte and frees it. True if it was mapped. */
static bool use_block(size_t bytes, size_t stride, int64_t now_ms)
{
    struct span *span =
        block_allocate(0, (struct block_request){.page_count = pages_for(bytes)}, now_ms);
    bool is_mapped = span_is_mapped_block(span);
    assert_ptr_equal(block_at(span->start), span);
    assert_null(block_at(span->start + PAGE_BYTES));
    for (size_t offset = 0; offset < bytes; offset += stride)
        ((char *)span->start)[offset] = 1;
    block_free(span, now_ms);
    return is_mapped;
}

/* The tests of novel blocks use ever larger sizes, since the heap remembers. */
static void novel_blocks_that_are_freed_together_leave_nothing(void **state)
{
    (void)state;
    void *blocks[300];
    for (size_t i = 0; i < ARRAY_LENGTH(blocks); i++)
        blocks[i] = allocate(MEBIBYTES(1));
    assert_false(span_is_mapped_block(block_at((uintptr_t)blocks[0])));
    assert_true(mapped_block_count() > 0);
    for (size_t i = 0; i < ARRAY_LENGTH(blocks); i++)
        deallocate(blocks[i]);
    assert_true(footprint_bytes() < MEBIBYTES(1) && reserve_bytes() < MEBIBYTES(16));
}

static void a_size_that_has_been_freed_before_is_kept(void **state)
{
    (void)state;
    assert_false(use_block(MEBIBYTES(1), SIZE_MAX, 0));
    assert_true(page_heap_free_bytes() >= MEBIBYTES(1));
}

/* Returns what is left in the heap. */
static size_t use_batch(size_t count, int64_t now_ms)
{
    struct span *spans[400];
    for (size_t i = 0; i < count; i++)
        spans[i] = block_allocate(0, (struct block_request){.page_count = 128}, now_ms);
    for (size_t i = 0; i < count; i++)
        block_free(spans[i], now_ms);
    return footprint_bytes();
}

static void a_long_run_of_frees_is_kept_only_if_it_comes_straight_back(void **state)
{
    (void)state;
    int64_t now_ms = os_now_ms();
    for (size_t round = 0; round < 4; round++)
        assert_true(use_batch(100, now_ms += 10000) < MEBIBYTES(2));
    use_batch(100, 0);
    assert_true(use_batch(100, 0) >= MEBIBYTES(100));
    for (size_t round = 0; round < 4; round++)
        assert_true(use_batch(400, 0) < MEBIBYTES(2));
    use_batch(1, now_ms);
}

static void ever_larger_blocks_do_not_pile_up(void **state)
{
    (void)state;
    void *pins[20];
    void *old = NULL;
    for (size_t i = 0; i < ARRAY_LENGTH(pins); i++) {
        void *new = allocate(MEBIBYTES(8) + i * KIBIBYTES(64));
        pins[i] = allocate(MAX_OBJECT_BYTES);
        assert_true(footprint_bytes() < MEBIBYTES(26));
        deallocate(old);
        old = new;
    }
    deallocate(old);
    for (size_t i = 0; i < ARRAY_LENGTH(pins); i++)
        deallocate(pins[i]);
}

static void a_novel_block_that_grows_gets_a_mapping(void **state)
{
    (void)state;
    void *block = heap_reallocate(allocate(MEBIBYTES(10)), MEBIBYTES(20));
    assert_true(span_is_mapped_block(block_at((uintptr_t)block)));
    deallocate(block);
}

static void a_program_that_misses_a_novel_blocks_pages_keeps_the_next_until_it_pauses(void **state)
{
    (void)state;
    int64_t later_ms = os_now_ms() + 10000;
    use_block(MEBIBYTES(1), SIZE_MAX, later_ms);
    for (size_t bytes = MEBIBYTES(21); bytes <= MEBIBYTES(23); bytes += MEBIBYTES(1)) {
        bool has_paused = bytes == MEBIBYTES(23);
        struct block_request request = {.page_count = pages_for(bytes)};
        struct span *novel = block_allocate(0, request, has_paused ? later_ms : 0);
        struct span *familiar = block_allocate(0, (struct block_request){.page_count = 64}, 0);
        block_free(familiar, 0);
        block_free(novel, 0);
        assert_int_equal(footprint_bytes() >= bytes, bytes == MEBIBYTES(22));
        housekeeping_release_all();
        use_block(MEBIBYTES(1), SIZE_MAX, 0);
    }

    /* The last call before the pause may be an allocation, and the first after it a free. */
    struct span *held = block_allocate(0, (struct block_request){.page_count = 3072}, 0);
    assert_true(block_habits_is_churning());
    block_free(held, later_ms);
    assert_false(block_habits_is_churning());
    use_block(MEBIBYTES(1), SIZE_MAX, later_ms);
}

static void a_sparse_giant_is_never_kept(void **state)
{
    (void)state;
    for (size_t round = 0; round < 5; round++) {
        assert_true(use_block(MIN_GIANT_BYTES, MEBIBYTES(1), os_now_ms()));
        assert_int_equal(footprint_bytes(), page_heap_free_bytes());
        assert_true(footprint_bytes() < MEBIBYTES(1));
    }
}

static void a_dense_giant_is_kept_only_while_it_comes_straight_back(void **state)
{
    (void)state;
    for (int64_t round = 0; round < 4; round++)
        assert_true(use_block(MIN_GIANT_BYTES, SMALL_PAGE_BYTES, os_now_ms() + 1000));
    assert_true(use_block(MIN_GIANT_BYTES, SMALL_PAGE_BYTES, 0));
    assert_int_equal(use_block(MIN_GIANT_BYTES, SMALL_PAGE_BYTES, 0), !os_may(OS_PROBE_RESIDENCY));
    assert_true(use_block(2 * MIN_GIANT_BYTES, SIZE_MAX, 0));
    assert_true(footprint_bytes() < MEBIBYTES(1));
}

static void a_kept_giant_loses_what_the_program_did_to_it_and_soon_goes(void **state)
{
    (void)state;
    struct span *span = page_heap_allocate(0, pages_for(MIN_GIANT_BYTES), 0, PAGE_USE_BULK);
    char *middle = (char *)round_up(span->start + 1, MEBIBYTES(1));
    assert_int_equal(madvise(middle, MEBIBYTES(1), MADV_DONTFORK), 0);
    assert_int_equal(mprotect(middle, MEBIBYTES(1), PROT_NONE), 0);
    int64_t now_ms = os_now_ms();
    span->is_novel = false;
    block_free(span, now_ms);
    *middle = 1;
    assert_false(has_vm_flag(middle, " dc"));
    housekeeping_tick(now_ms + 200);
    assert_true(footprint_bytes() < MEBIBYTES(1));
}

static void a_large_alignment_costs_no_padding(void **state)
{
    (void)state;
    retune(TUNABLE_HARD_LIMIT_BYTES, MEBIBYTES(1));
    void *block = heap_allocate_aligned(MEBIBYTES(1024), 1);
    assert_true(block && (uintptr_t)block % MEBIBYTES(1024) == 0);
    deallocate(block);
}

static void nothing_is_mapped_while_free_pages_are_kept_for_ever(void **state)
{
    (void)state;
    retune(TUNABLE_RELEASE_DELAY_MS, -1);
    assert_false(use_block(2 * MIN_GIANT_BYTES, SIZE_MAX, 0));
    assert_true(page_heap_free_bytes() >= 2 * MIN_GIANT_BYTES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(novel_blocks_that_are_freed_together_leave_nothing),
        HEAP_TEST(a_size_that_has_been_freed_before_is_kept),
        HEAP_TEST(a_long_run_of_frees_is_kept_only_if_it_comes_straight_back),
        HEAP_TEST(ever_larger_blocks_do_not_pile_up),
        HEAP_TEST(a_novel_block_that_grows_gets_a_mapping),
        HEAP_TEST(a_program_that_misses_a_novel_blocks_pages_keeps_the_next_until_it_pauses),
        HEAP_TEST(a_sparse_giant_is_never_kept),
        HEAP_TEST(a_dense_giant_is_kept_only_while_it_comes_straight_back),
        HEAP_TEST(a_kept_giant_loses_what_the_program_did_to_it_and_soon_goes),
        HEAP_TEST(a_large_alignment_costs_no_padding),
        HEAP_TEST(nothing_is_mapped_while_free_pages_are_kept_for_ever),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
