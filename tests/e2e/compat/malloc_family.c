/* The malloc family's contract. glibc's own malloc passes every case. */
#include "tests/e2e/cases.h"

#include <errno.h>
#include <malloc.h>

#define UNTOUCHED EDOM
#define FAILS_WITH(error, call) CHECK((errno = 0, !(call) && errno == (error)))

void *__libc_malloc(size_t bytes);
void *__libc_calloc(size_t count, size_t bytes);
void *__libc_realloc(void *pointer, size_t bytes);
void *__libc_memalign(size_t alignment, size_t bytes);
void __libc_free(void *pointer);

static size_t next_size(size_t bytes)
{
    return bytes + 1 + bytes / 24;
}

CASE(every_size_is_aligned_and_wholly_usable)
{
    for (size_t bytes = 0; bytes < 3 * MIB; bytes = next_size(bytes)) {
        void *held[4];
        for (int i = 0; i < 4; i++) {
            held[i] = malloc(opaque_size(bytes));
            CHECK(is_aligned(held[i], 16) && malloc_usable_size(held[i]) >= bytes);
            memset(held[i], i, malloc_usable_size(held[i]));
        }
        for (int i = 0; i < 4; i++) {
            CHECK(is_filled(held[i], i, malloc_usable_size(held[i])));
            free(held[i]);
        }
    }
}

CASE(size_zero_gives_unique_pointers)
{
    size_t zero = opaque_size(0);
    void *held[] = {malloc(zero),       malloc(zero), calloc(zero, 8), realloc(NULL, zero),
                    memalign(64, zero), valloc(zero), pvalloc(zero),   NULL};
    CHECK(posix_memalign(&held[LENGTH(held) - 1], MIB, zero) == 0);
    for (size_t i = 0; i < LENGTH(held); i++)
        for (size_t j = 0; j < i; j++)
            CHECK(held[i] && held[j] && held[i] != held[j]);
    for (size_t i = 0; i < LENGTH(held); i++)
        free(held[i]);
    free(NULL);
    CHECK(malloc_usable_size(NULL) == 0);
}

CASE(calloc_clears_reused_memory)
{
    for (size_t bytes = 1; bytes < 80 * MIB; bytes = bytes * 3 + 1) {
        for (int round = 0; round < 3; round++) {
            void *cleared = calloc(1, bytes);
            CHECK(cleared && is_filled(cleared, 0, bytes));
            free(memset(cleared, 0xff, bytes));
        }
    }
}

CASE(realloc_keeps_the_contents)
{
    char *buffer = NULL;
    size_t bytes = 0;
    for (size_t longer = 1; longer < 40 * MIB; bytes = longer, longer += 1 + longer / 3) {
        buffer = realloc(buffer, longer);
        CHECK(is_aligned(buffer, 16) && is_filled(buffer, (int)(bytes % 251), bytes));
        memset(buffer, (int)(longer % 251), longer);
    }
    for (size_t shorter = bytes; shorter > 0; shorter = shorter * 2 / 3) {
        buffer = reallocarray(buffer, shorter, 1);
        CHECK(is_aligned(buffer, 16) && is_filled(buffer, (int)(bytes % 251), shorter));
    }
    errno = UNTOUCHED;
    CHECK(!realloc(buffer, opaque_size(0)) && errno == UNTOUCHED);
}

CASE(success_and_free_keep_errno)
{
    static void *held[20000];
    free(malloc(1));
    errno = UNTOUCHED;
    for (size_t i = 0; i < LENGTH(held); i++) {
        size_t bytes = i % 500 ? i % 3000 + 1 : i * 300 + 1;
        held[i] = i % 3 == 0 ? malloc(bytes) : i % 3 == 1 ? calloc(bytes, 1) : memalign(256, bytes);
        held[i] = realloc(held[i], bytes * 2);
        CHECK(held[i] && errno == UNTOUCHED);
    }
    for (size_t i = 0; i < LENGTH(held); i++)
        free(held[i]);
    CHECK(errno == UNTOUCHED);
}

CASE(huge_sizes_fail_in_every_entry_point)
{
    const size_t sizes[] = {SIZE_MAX,       SIZE_MAX - 15,    SIZE_MAX - 4095, SIZE_MAX - 8191,
                            SIZE_MAX - MIB, SIZE_MAX / 2 + 1, PTRDIFF_MAX,     (size_t)1 << 60};
    for (size_t i = 0; i < LENGTH(sizes); i++) {
        size_t bytes = opaque_size(sizes[i]);
        FAILS_WITH(ENOMEM, malloc(bytes));
        FAILS_WITH(ENOMEM, calloc(1, bytes));
        FAILS_WITH(ENOMEM, calloc(bytes, 16));
        FAILS_WITH(ENOMEM, realloc(NULL, bytes));
        FAILS_WITH(ENOMEM, valloc(bytes));
        FAILS_WITH(ENOMEM, pvalloc(bytes));
        for (size_t alignment = 8; alignment <= 64 * MIB; alignment *= 8) {
            FAILS_WITH(ENOMEM, memalign(alignment, bytes));
            FAILS_WITH(ENOMEM, aligned_alloc(alignment, bytes));
            void *result = &result;
            CHECK(posix_memalign(&result, alignment, bytes) == ENOMEM && result == &result);
        }
        for (size_t kept_bytes = 10; kept_bytes < 10 * MIB; kept_bytes *= 100) {
            void *kept = memset(malloc(kept_bytes), 7, kept_bytes);
            FAILS_WITH(ENOMEM, realloc(opaque(kept), bytes));
            FAILS_WITH(ENOMEM, reallocarray(opaque(kept), bytes, 16));
            CHECK(is_filled(kept, 7, kept_bytes));
            free(kept);
        }
    }
}

CASE(alignments_are_honoured)
{
    for (size_t alignment = 8; alignment <= 16 * MIB; alignment *= 2) {
        for (size_t bytes = 1; bytes < MIB; bytes = bytes * 5 + 3) {
            void *held[3] = {memalign(alignment, bytes), aligned_alloc(alignment, bytes)};
            CHECK(posix_memalign(&held[2], alignment, bytes) == 0);
            for (size_t i = 0; i < LENGTH(held); i++) {
                CHECK(is_aligned(held[i], alignment) && is_aligned(held[i], 16));
                free(memset(held[i], 1, bytes));
            }
        }
    }
    size_t page_bytes = (size_t)getpagesize();
    CHECK(is_aligned(valloc(1), page_bytes) && is_aligned(valloc(1), page_bytes));
    void *rounded = pvalloc(page_bytes + 1);
    CHECK(is_aligned(rounded, page_bytes) && malloc_usable_size(rounded) >= 2 * page_bytes);
}

CASE(odd_alignments_are_rounded_or_refused)
{
    for (int i = 0; i < 20; i++) {
        CHECK(is_aligned(memalign(opaque_size(0), 10), 16));
        CHECK(is_aligned(memalign(opaque_size(48), 10), 64));
        CHECK(is_aligned(memalign(opaque_size(5000), 10), 8192));
    }
    FAILS_WITH(EINVAL, memalign(opaque_size(SIZE_MAX / 2 + 2), 1));
    FAILS_WITH(ENOMEM, memalign(opaque_size(SIZE_MAX / 2 + 1), 1));

    const size_t refused[] = {0, 1, 4, 24, 4097, SIZE_MAX};
    for (size_t i = 0; i < LENGTH(refused); i++) {
        void *result = &result;
        errno = UNTOUCHED;
        CHECK(posix_memalign(&result, refused[i], 8) == EINVAL);
        CHECK(result == &result && errno == UNTOUCHED);
    }
}

CASE(libc_aliases_use_the_same_heap)
{
    free(__libc_realloc(malloc(10), 1000));
    free(__libc_calloc(10, 10));
    free(__libc_memalign(64, 10));
    __libc_free(realloc(__libc_malloc(10), 1000));
    __libc_free(strdup("from inside libc"));
}
