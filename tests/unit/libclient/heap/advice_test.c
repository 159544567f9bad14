#include "libclient/heap/advice.h"
#include "tests/unit/libclient/heap/fixture.h"

static void advise(void *start, size_t bytes, int advice)
{
    heap_note_advice(start, bytes, advice);
    assert_int_equal(madvise(start, bytes, advice), 0);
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
            for (size_t k = 0; k < 2; k++) {
                spans[k] = page_heap_allocate(0, page_count, 0, PAGE_USE_BULK);
                advise((void *)spans[k]->start, span_bytes(spans[k]), kinds[i].advice);
            }
            char *first = (char *)spans[0]->start;
            char *second = (char *)spans[1]->start;
            page_heap_free(spans[0], 0);
            assert_false(has_vm_flag(first, kinds[i].flag));
            assert_true(page_heap_resize(spans[1], 1, true));
            assert_false(has_vm_flag(second + PAGE_BYTES, kinds[i].flag));
            assert_true(has_vm_flag(second, kinds[i].flag));
            page_heap_free(spans[1], 0);
            assert_false(has_vm_flag(second, kinds[i].flag));
        }
}

static void ends_with_an_object_that_has_pages_of_its_own(void **state)
{
    (void)state;
    for (size_t bytes = KIBIBYTES(9); kernel_shows_pages() && bytes <= MAX_OBJECT_BYTES; bytes *= 3)
        for (size_t round = 0; round < 3; round++) {
            char *object = allocate(bytes);
            char *page = (char *)round_up((uintptr_t)object + 1, SMALL_PAGE_BYTES);
            advise(page, SMALL_PAGE_BYTES, MADV_DONTFORK);
            assert_heap_valid();
            assert_ptr_equal(heap_reallocate(object, bytes - 1), object);
            deallocate(object);
            assert_false(has_vm_flag(page, " dc"));
            assert_int_equal(page_map_class((uintptr_t)object), size_class_of(bytes));
        }
}

static void a_child_can_reuse_what_it_did_not_inherit(void **state)
{
    (void)state;
    struct span *span = page_heap_allocate(0, 64, MEBIBYTES(1), PAGE_USE_BULK);
    char *start = (char *)span->start;
    advise(start, span_bytes(span), MADV_DONTFORK);
    pid_t child = fork();
    page_heap_free(span, 0);
    *start = 1;
    if (child == 0)
        _exit(0);
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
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
        HEAP_TEST(ends_with_an_object_that_has_pages_of_its_own),
        HEAP_TEST(a_child_can_reuse_what_it_did_not_inherit),
        HEAP_TEST(any_range_may_be_noted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
