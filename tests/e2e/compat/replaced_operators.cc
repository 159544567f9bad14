// A program that replaces only the four basic operators, and expects the others to reach them.
#include "tests/e2e/cases.h"

#include <new>

static const std::align_val_t wide{64};
static int new_count;
static int delete_count;

// With a header, so that a pointer that bypasses the matching delete is an invalid one.
static void *with_header(size_t bytes)
{
    if (bytes > MIB)
        throw std::bad_alloc();
    new_count++;
    return static_cast<char *>(opaque(aligned_alloc(64, bytes + 64))) + 64;
}

static void free_header(void *pointer)
{
    delete_count++;
    free(static_cast<char *>(opaque(pointer)) - 64);
}

void *operator new(size_t bytes)
{
    return with_header(bytes);
}

void *operator new(size_t bytes, std::align_val_t)
{
    return with_header(bytes);
}

void operator delete(void *pointer) noexcept
{
    free_header(pointer);
}

void operator delete(void *pointer, std::align_val_t) noexcept
{
    free_header(pointer);
}

CASE(derived_forms_reach_the_replacements)
{
    new_count = delete_count = 0;
    operator delete(operator new(8), 8);
    operator delete(operator new(8, std::nothrow), std::nothrow);
    operator delete[](operator new[](8));
    operator delete[](operator new[](8), 8);
    operator delete[](operator new[](8, std::nothrow), std::nothrow);
    operator delete(operator new(8, wide), 8, wide);
    operator delete(operator new(8, wide, std::nothrow), wide, std::nothrow);
    operator delete[](operator new[](8, wide), wide);
    operator delete[](operator new[](8, wide), 8, wide);
    operator delete[](operator new[](8, wide, std::nothrow), wide, std::nothrow);
    CHECK(new_count == 10 && delete_count == 10);
}

CASE(nothrow_forms_catch_what_a_replacement_throws)
{
    CHECK(!operator new(2 * MIB, std::nothrow));
    CHECK(!operator new[](2 * MIB, wide, std::nothrow));
}
