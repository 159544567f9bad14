#include "libclient/heap/advice.h"
#include "tests/unit/libclient/heap/fixture.h"

static void advise(const struct span *span, int advice)
{
    heap_note_advice((void *)span->start, span_bytes(span), advice);
    assert_int_equal(madvise((void *)span->start, span_bytes(span), advice), 0);
}

static void ends_when_its_span_is_freed_and_not_before(void **state)
{
    (void)state;
    const struct {
        int advice;
        const char *flag;
    } kinds[] = {
        {MADV_DONTFORK, " dc"}, {MADV_WIPEONFORK, " wf"}, {MADV_DONTDUMP, " dd"},
        {MADV_HUGEPAGE, " hg"}, {MADV_RANDOM, " rr"},     {MADV_SEQUENTIAL, " sr"},
    };
    for (size_t i = 0; kernel_shows_pages() && i < ARRAY_LENGTH(kinds); i++)
        for (size_t page_count = 2; page_count < 2000; page_count *= 8) {
            struct span *spans[2];
            for (size_t k = 0; k < 2; k++)
                advise(spans[k] = page_heap_allocate(0, page_count, 0, PAGE_USE_BULK),
                       kinds[i].advice);
            char *first = (char *)spans[0]->start;
            char *second = (char *)spans[1]->start;
            page_heap_free(spans[0], 0);
            assert_false(has_vm_flag(first, kinds[i].flag));
            assert_true(page_heap_resize(spans[1], 1));
            assert_false(has_vm_flag(second + PAGE_BYTES, kinds[i].flag));
            assert_true(has_vm_flag(second, kinds[i].flag));
            page_heap_free(spans[1], 0);
            assert_false(has_vm_flag(second, kinds[i].flag));
        }
}

static void any_range_may_be_noted(void **state)
{
    (void)state;
    char *object = allocate(1);
    advice_note(0, SIZE_MAX, MADV_DONTFORK);
    advice_note(UINTPTR_MAX, 2, MADV_HUGEPAGE);
    advice_note((uintptr_t)object, SIZE_MAX, MADV_HUGEPAGE);
    advice_note((uintptr_t)object, MAX_BLOCK_BYTES - 1, MADV_HUGEPAGE);
    advice_note((uintptr_t)object, 0, -1);
    deallocate(object);
    assert_heap_valid();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HEAP_TEST(ends_when_its_span_is_freed_and_not_before),
        HEAP_TEST(any_range_may_be_noted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
