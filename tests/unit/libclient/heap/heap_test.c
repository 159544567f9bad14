#include "libclient/heap/heap.h"
#include "tests/unit/libclient/heap/fixture.h"

#include <errno.h>

static size_t next_size(size_t bytes)
{
    return bytes + bytes / 3 + 1;
}

static void every_size_and_alignment_is_served(void **state)
{
    (void)state;
    for (size_t alignment = 1; alignment <= MEBIBYTES(16); alignment *= 2)
        for (size_t bytes = 0; bytes < MEBIBYTES(8); bytes = next_size(bytes)) {
            void *pointer = heap_allocate_aligned(alignment, bytes);
            assert_true(heap_owns(pointer) && heap_usable_bytes(pointer) >= bytes);
            assert_int_equal((uintptr_t)pointer % max_size(alignment, MIN_ALIGNMENT), 0);
            deallocate(pointer);
        }
    assert_false(heap_owns(state) || heap_owns(NULL) || heap_owns((void *)UINTPTR_MAX));
}

static void impossible_sizes_fail_and_harm_nothing(void **state)
{
    (void)state;
    char *kept[] = {memcpy(allocate(8), "object", 7), memcpy(allocate(MEBIBYTES(1)), "block", 6)};
    size_t sizes[] = {MAX_BLOCK_BYTES, SIZE_MAX / 2, SIZE_MAX / 2 + 1, SIZE_MAX - PAGE_BYTES,
                      SIZE_MAX};
    uint64_t failure_count = statistic(STAT_FAILED_ALLOCATIONS);
    errno = EDOM;
    for (size_t i = 0; i < ARRAY_LENGTH(sizes); i++) {
        assert_null(allocate(sizes[i]));
        assert_null(heap_allocate_zeroed(sizes[i]));
        assert_null(heap_allocate_aligned(64, sizes[i]));
        assert_null(heap_allocate_aligned(MEBIBYTES(1), sizes[i]));
        assert_null(heap_allocate_aligned((size_t)1 << highest_bit(sizes[i]), 1));
        assert_null(heap_reallocate(kept[0], sizes[i]));
        assert_null(heap_reallocate(kept[1], sizes[i]));
    }
    assert_int_equal(errno, EDOM);
    assert_int_equal(statistic(STAT_FAILED_ALLOCATIONS) - failure_count, 7 * ARRAY_LENGTH(sizes));
    assert_string_equal(kept[0], "object");
    assert_string_equal(kept[1], "block");
    deallocate(kept[0]);
    deallocate(kept[1]);
}

/* Both ends and a few places between, since touching all would be slow. */
#define for_each_probe(offset, bytes) \
    for (size_t part = 0, (offset) = 0; part <= 16; (offset) = ((bytes)-1) * ++part / 16)

static void zeroed_memory_is_zero_after_any_use(void **state)
{
    (void)state;
    for (size_t bytes = 1; bytes < MEBIBYTES(100);
         bytes = bytes < MEBIBYTES(1) ? next_size(bytes) : bytes * 40) {
        for (size_t round = 0; round < 3; round++) {
            char *zeroed = heap_allocate_zeroed(bytes);
            for_each_probe(offset, bytes) {
                assert_int_equal(zeroed[offset], 0);
            }
            for_each_probe(offset, bytes) {
                zeroed[offset] = 1;
            }
            deallocate(zeroed);
        }
    }
}

static char *resize_and_compare(char *pointer, size_t old_bytes, size_t bytes)
{
    size_t kept_bytes = min_size(old_bytes, bytes);
    for_each_probe(offset, kept_bytes) {
        pointer[offset] = (char)(offset % 251 + bytes);
    }
    pointer = heap_reallocate(pointer, bytes);
    assert_true(heap_usable_bytes(pointer) >= bytes);
    for_each_probe(offset, kept_bytes) {
        assert_int_equal(pointer[offset], (char)(offset % 251 + bytes));
    }
    return pointer;
}

static void resizing_keeps_the_contents(void **state)
{
    (void)state;
    char *held[8] = {0};
    size_t sizes[ARRAY_LENGTH(held)];
    for (size_t i = 0; i < ARRAY_LENGTH(held); i++)
        held[i] = allocate(sizes[i] = 1);
    uint64_t random = random_seed();
    for (size_t step = 0; step < 1500; step++) {
        size_t i = random_below(&random, ARRAY_LENGTH(held));
        size_t bytes = 1 + random_below(&random, 1ULL << random_below(&random, 21));
        held[i] = resize_and_compare(held[i], sizes[i], bytes);
        sizes[i] = bytes;
    }
    for (size_t i = 0; i < ARRAY_LENGTH(held); i++)
        deallocate(held[i]);
}

static void a_giant_that_must_be_copied_is_never_resident_twice(void **state)
{
    (void)state;
    char *block = memset(allocate(MEBIBYTES(64)), 1, MEBIBYTES(64));
    char *moved = allocate(MEBIBYTES(100));
    heap_copy(moved, block, MEBIBYTES(64));
    assert_null(memchr(moved, 0, MEBIBYTES(64)));
    assert_true(!kernel_shows_pages() || private_bytes(block, MEBIBYTES(64)) <= MEBIBYTES(8));
    deallocate(block);

    /* Different advice makes it two mappings, which mremap refuses. */
    assert_int_equal(madvise(moved, MEBIBYTES(1), MADV_DONTDUMP), 0);
    deallocate(resize_and_compare(moved, MEBIBYTES(100), MEBIBYTES(200)));
}

static void shrinking_by_a_third_gives_memory_back(void **state)
{
    (void)state;
    for (size_t bytes = 200; bytes < MEBIBYTES(100); bytes = next_size(bytes)) {
        void *pointer = allocate(bytes);
        size_t usable_bytes = heap_usable_bytes(pointer);
        pointer = heap_reallocate(pointer, usable_bytes / 9 * 5);
        assert_true(heap_usable_bytes(pointer) < usable_bytes / 4 * 3);
        deallocate(pointer);
    }
}

static void spans_of_any_length_lie_close_together(void **state)
{
    (void)state;
    for (size_t bytes = KIBIBYTES(40); bytes <= MAX_OBJECT_BYTES; bytes += KIBIBYTES(24)) {
        void *objects[200];
        housekeeping_release_all();
        for (size_t i = 0; i < ARRAY_LENGTH(objects); i++)
            objects[i] = allocate(bytes);
        size_t free_bytes = page_heap_free_bytes();
        for (size_t i = 0; i < ARRAY_LENGTH(objects); i++)
            deallocate(objects[i]);
        assert_true(free_bytes < ARRAY_LENGTH(objects) * bytes / 10);
    }
}

static void growing_in_small_steps_copies_a_linear_amount(void **state)
{
    (void)state;
    char *buffer = allocate(1);
    size_t copied_bytes = 0;
    for (size_t bytes = 1; bytes < MEBIBYTES(2); bytes += 100) {
        char *moved = heap_reallocate(buffer, bytes);
        copied_bytes += moved == buffer ? 0 : bytes;
        buffer = moved;
    }
    assert_true(copied_bytes < 8 * MEBIBYTES(2));
    deallocate(buffer);
}

static void the_hard_limit_can_be_used_up_and_then_recovered_from(void **state)
{
    (void)state;
    size_t limit_bytes = MEBIBYTES(16);
    retune(TUNABLE_HARD_LIMIT_BYTES, (int64_t)limit_bytes);
    for (size_t bytes = KIBIBYTES(8); bytes <= MEBIBYTES(1); bytes *= 5) {
        static void *held[4096];
        size_t count = 0;
        while (count < ARRAY_LENGTH(held) && (held[count] = allocate(bytes)))
            count++;
        assert_true(footprint_bytes() <= limit_bytes);
        assert_in_range(count * bytes, limit_bytes / 4 * 3, limit_bytes);
        while (count > 0)
            deallocate(held[--count]);
    }
}

static void a_block_grows_right_up_to_the_hard_limit(void **state)
{
    (void)state;
    char *block = heap_reallocate(allocate(MEBIBYTES(100)), MEBIBYTES(64));
    housekeeping_release_all();
    retune(TUNABLE_HARD_LIMIT_BYTES, (int64_t)(footprint_bytes() + MEBIBYTES(1)));
    assert_non_null(block = heap_reallocate(block, MEBIBYTES(65)));
    assert_null(heap_reallocate(block, MEBIBYTES(66)));
    assert_int_equal(heap_usable_bytes(block), MEBIBYTES(65));
    deallocate(block);
}

static void free_inside_an_object(void)
{
    deallocate((char *)allocate(64) + 16);
}

static void free_inside_a_block(void)
{
    deallocate((char *)allocate(MEBIBYTES(1)) + 16);
}

static void free_a_block_twice(void)
{
    void *block = allocate(MEBIBYTES(1));
    deallocate(block);
    deallocate(block);
}

static void free_a_wild_pointer(void)
{
    heap_free((void *)~(uintptr_t)15);
}

static void aborts_on_a_pointer_that_is_no_allocation(void **state)
{
    (void)state;
    assert_aborts(free_inside_an_object, "inside an allocation");
    assert_aborts(free_inside_a_block, "inside an allocation");
    assert_aborts(free_a_block_twice, "double free");
    assert_aborts(free_a_wild_pointer, "not from this heap");
}

static void a_block_grows_into_free_pages_elsewhere_before_it_takes_new_ones(void **state)
{
    (void)state;
    deallocate(allocate(MEBIBYTES(16))); /* so that no size below is novel */
    housekeeping_release_all();
    void *hole = allocate(MEBIBYTES(12));
    void *growing = allocate(MEBIBYTES(1));
    deallocate(hole);
    size_t before_bytes = footprint_bytes();
    for (size_t bytes = MEBIBYTES(1); bytes <= MEBIBYTES(9); bytes += KIBIBYTES(100))
        growing = heap_reallocate(growing, bytes);
    size_t after_bytes = footprint_bytes();
    deallocate(growing);
    assert_in_range(after_bytes, 0, before_bytes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(every_size_and_alignment_is_served),
        HEAP_TEST(impossible_sizes_fail_and_harm_nothing),
        HEAP_TEST(zeroed_memory_is_zero_after_any_use),
        HEAP_TEST(resizing_keeps_the_contents),
        HEAP_TEST(a_giant_that_must_be_copied_is_never_resident_twice),
        HEAP_TEST(shrinking_by_a_third_gives_memory_back),
        HEAP_TEST(spans_of_any_length_lie_close_together),
        HEAP_TEST(growing_in_small_steps_copies_a_linear_amount),
        HEAP_TEST(the_hard_limit_can_be_used_up_and_then_recovered_from),
        HEAP_TEST(a_block_grows_right_up_to_the_hard_limit),
        HEAP_TEST(aborts_on_a_pointer_that_is_no_allocation),
        HEAP_TEST(a_block_grows_into_free_pages_elsewhere_before_it_takes_new_ones),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
