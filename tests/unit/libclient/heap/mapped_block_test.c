#include "libclient/heap/mapped_block.h"
#include "tests/unit/libclient/heap/fixture.h"

static size_t random_length(uint64_t *random)
{
    return 80 + random_below(random, 1ULL << random_below(random, 14));
}

static char *last_byte(const struct span *span)
{
    return (char *)span_end(span) - 1;
}

static void resize(struct span *span, size_t page_count, char value)
{
    size_t kept_bytes = min_size(span_bytes(span), page_count << PAGE_SHIFT);
    ((char *)span->start)[kept_bytes - 1] = value;
    assert_true(mapped_block_resize(span, page_count));
    assert_true(span->page_count == page_count && span->start % PAGE_BYTES == 0);
    assert_true(*(char *)span->start == value && ((char *)span->start)[kept_bytes - 1] == value);
}

static void agrees_with_a_model(void **state)
{
    (void)state;
    struct span *held[40] = {0};
    uint64_t random = random_seed();
    for (size_t step = 0; step < 4000 + ARRAY_LENGTH(held); step++) {
        bool is_ending = step >= 4000;
        size_t index = is_ending ? step - 4000 : random_below(&random, ARRAY_LENGTH(held));
        struct span *span = held[index];
        char value = (char)(index + 1);
        if (span && (is_ending || random_below(&random, 3) == 0)) {
            uintptr_t start = span->start;
            assert_true(*(char *)start == value && *last_byte(span) == value);
            mapped_block_free(span);
            assert_null(mapped_block_containing(start));
            assert_int_equal(msync((void *)start, os_page_bytes(), MS_ASYNC), -1);
            span = NULL;
        } else if (span) {
            resize(span, random_length(&random), value);
        } else if (!is_ending) {
            size_t alignment = PAGE_BYTES << random_below(&random, 10);
            span = mapped_block_allocate(random_length(&random), alignment, false);
            assert_true(span->start % alignment == 0 && *last_byte(span) == 0);
        }
        if ((held[index] = span))
            *(char *)span->start = *last_byte(span) = value;

        size_t held_bytes = 0;
        for (size_t i = 0; i < ARRAY_LENGTH(held); i++)
            held_bytes += held[i] ? span_bytes(held[i]) : 0;
        assert_int_equal(footprint_bytes(), held_bytes);
        if (step % 100 == 0)
            assert_heap_valid();
    }
}

static void the_more_there_are_the_longer_the_next_must_be(void **state)
{
    (void)state;
    static struct span *held[10000];
    size_t count = 0;
    for (size_t page_count = 128; page_count <= 512; page_count *= 2) {
        while (count < ARRAY_LENGTH(held) - 1 &&
               (held[count] = mapped_block_allocate(page_count, 0, false)))
            count++;
        assert_int_equal(count, page_count * page_count / 128);
    }

    size_t heap_bytes = footprint_bytes();
    void *block = allocate(MEBIBYTES(4));
    assert_true(page_map_contains((uintptr_t)block));
    deallocate(block);
    assert_true(footprint_bytes() < heap_bytes + MEBIBYTES(1));
    while (count > 0)
        mapped_block_free(held[--count]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(agrees_with_a_model),
        HEAP_TEST(the_more_there_are_the_longer_the_next_must_be),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
