/* The functions that are defined by what they call. Another malloc may come before ours and lack
 * them, so they call whichever comes first. A file of their own keeps ours from being inlined. */
#include "libclient/api/entry.h"

#include <errno.h>
#include <malloc.h>

EXPORT void *reallocarray(void *pointer, size_t count, size_t bytes)
{
    size_t total;
    if (likely(!__builtin_mul_overflow(count, bytes, &total)))
        return realloc(pointer, total);
    errno = ENOMEM;
    return NULL;
}

__attribute__((used)) static void first_free(void *pointer)
{
    free(pointer);
}

__attribute__((used)) static size_t first_usable_size(void *pointer)
{
    return malloc_usable_size(pointer);
}

ALIAS(__libc_reallocarray, reallocarray);
/* The sized forms ignore their size: a wrong one then cannot corrupt the heap. */
ALIAS(cfree, first_free);
ALIAS(free_sized, first_free);
ALIAS(free_aligned_sized, first_free);
ALIAS(malloc_size, first_usable_size);
