/* A program with a malloc of its own, which calls jemalloc's functions too. */
#include "tests/e2e/compat/mallctl.h"

static _Alignas(16) char pool[4096];
static size_t pool_free_count;
static bool uses_pool;

void *malloc(size_t bytes)
{
    return uses_pool ? pool : mallocx(bytes ?: 1, 0);
}

void *realloc(void *pointer, size_t bytes)
{
    return pointer ? rallocx(pointer, bytes, 0) : malloc(bytes);
}

void free(void *pointer)
{
    if (pointer == pool)
        pool_free_count++;
    else if (pointer)
        dallocx(pointer, 0);
}

CASE(a_malloc_that_is_built_on_mallocx)
{
    for (size_t bytes = 1; bytes < 100 * MIB; bytes *= 7) {
        char *moved = realloc(memset(malloc(bytes), 5, bytes), 2 * bytes);
        CHECK(is_filled(moved, 5, bytes) && sallocx(moved, 0) >= 2 * bytes);
        free(moved);
    }
}

/* BoringSSL frees with sdallocx, if there is one, whatever malloc it has. */
CASE(sdallocx_of_anothers_pointer)
{
    uses_pool = true;
    sdallocx(malloc(100), 100, 0);
    CHECK(pool_free_count == 1);
}
