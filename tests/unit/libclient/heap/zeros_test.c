#include "libclient/heap/zeros.h"
#include "tests/unit/libclient/heap/fixture.h"

#define ROOM_BYTES KIBIBYTES(600)

/* Runs of zeros and of other bytes, each from a byte to many pages long. */
static void scribble(uint64_t *random, char *start)
{
    memset(start, 0, ROOM_BYTES);
    size_t longest_shift = random_below(random, 18);
    for (size_t count = random_below(random, 30); count > 0; count--) {
        size_t offset = random_below(random, ROOM_BYTES);
        size_t bytes = 1 + random_below(random, 1ULL << longest_shift);
        memset(start + offset, (int)count, min_size(bytes, ROOM_BYTES - offset));
    }
}

static void agrees_with_memset_and_memcpy(void **state)
{
    (void)state;
    static char from[ROOM_BYTES], expected[ROOM_BYTES];
    char *to = allocate(ROOM_BYTES);
    uint64_t random = random_seed();
    for (size_t step = 0; step < 1000; step++) {
        size_t offset = random_below(&random, 1000) * MIN_ALIGNMENT;
        size_t bytes = random_below(&random, ROOM_BYTES - offset);
        size_t dirty_bytes = step % 2 ? bytes : random_below(&random, bytes + 1);
        scribble(&random, from);
        scribble(&random, to);
        memset(to + offset + dirty_bytes, 0, bytes - dirty_bytes);
        memcpy(expected, to, ROOM_BYTES);
        if (step % 2) {
            memset(expected + offset, 0, bytes);
            assert_ptr_equal(zeros_clear(to + offset, bytes), to + offset);
        } else {
            memcpy(expected + offset, from, bytes);
            zeros_copy(to + offset, from, bytes, dirty_bytes);
        }
        assert_int_equal(memcmp(to, expected, ROOM_BYTES), 0);
    }
    deallocate(to);
}

static void makes_no_page_resident_and_keeps_dense_ones(void **state)
{
    (void)state;
    if (!kernel_shows_pages())
        return;
    for (size_t bytes = ZEROS_MIN_EXAMINED_BYTES; bytes <= MEBIBYTES(8); bytes *= 4) {
        char *from = (char *)os_map(2 * bytes);
        char *to = from + bytes;
        from[bytes / 3] = 1;
        zeros_copy(to, from, bytes, bytes);
        assert_int_equal(private_bytes(from, 2 * bytes), 2 * SMALL_PAGE_BYTES);
        zeros_clear(to, bytes);
        assert_int_equal(private_bytes(to, bytes), 0);
        zeros_clear(memset(to, 1, bytes), bytes);
        assert_int_equal(private_bytes(to, bytes), bytes);
        os_unmap((uintptr_t)from, 2 * bytes);
    }
}

static long fault_count(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_minflt;
}

static void clearing_the_same_allocations_again_and_again_takes_no_faults(void **state)
{
    (void)state;
    for (size_t bytes = KIBIBYTES(128); bytes <= MEBIBYTES(8); bytes *= 4) {
        char *held[] = {allocate(bytes), allocate(bytes)};
        size_t written_bytes = bytes <= MEBIBYTES(2) ? 100 : bytes / 4;
        long before_count = 0;
        for (size_t round = 0; round < 106; round++) {
            before_count = round == 6 ? fault_count() : before_count;
            memset(zeros_clear(held[round % 2], bytes), 1, written_bytes);
        }
        long count = fault_count() - before_count;
        deallocate(held[0]);
        deallocate(held[1]);
        assert_in_range(count, 0, 50);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(makes_no_page_resident_and_keeps_dense_ones),
        HEAP_TEST(agrees_with_memset_and_memcpy),
        HEAP_TEST(clearing_the_same_allocations_again_and_again_takes_no_faults),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
