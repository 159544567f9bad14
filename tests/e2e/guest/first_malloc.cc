// A program with a malloc of its own, which has only the five functions that glibc asks for.
#include "tests/e2e/cases.h"

#include <dlfcn.h>
#include <new>

static const size_t header_bytes = 256;
alignas(header_bytes) static char arena[16 * MIB];
static size_t used_bytes;
static int live_count;

extern "C" void *aligned_alloc(size_t alignment, size_t bytes)
{
    CHECK(alignment <= header_bytes);
    if (bytes > MIB)
        return nullptr;
    char *start = arena + used_bytes + header_bytes;
    used_bytes += (bytes / header_bytes + 2) * header_bytes;
    live_count++;
    return start;
}

extern "C" void *malloc(size_t bytes)
{
    return aligned_alloc(1, bytes);
}

extern "C" void *calloc(size_t count, size_t bytes)
{
    return malloc(count * bytes);
}

extern "C" void free(void *pointer)
{
    CHECK(!pointer || (uintptr_t)pointer - (uintptr_t)arena < sizeof arena);
    live_count -= pointer != nullptr;
}

extern "C" void *realloc(void *pointer, size_t bytes)
{
    void *moved = malloc(bytes);
    free(pointer);
    return pointer ? memmove(moved, pointer, bytes) : moved;
}

// So that libtcm's own fast paths are open, if it is there.
static void use_libtcm()
{
    auto allocate = reinterpret_cast<void *(*)(size_t)>(dlsym(RTLD_DEFAULT, "tc_new"));
    auto release = reinterpret_cast<void (*)(void *)>(dlsym(RTLD_DEFAULT, "tc_delete"));
    for (int i = 0; allocate && i < 10; i++)
        release(allocate(100));
}

CASE(reallocarray_follows_the_programs_realloc)
{
    use_libtcm();
    char *text = static_cast<char *>(reallocarray(strdup("text"), 25, 4));
    CHECK(strcmp(text, "text") == 0 && !reallocarray(opaque(text), opaque_size(SIZE_MAX / 2), 4));
    free(text);
    free(reallocarray(nullptr, 25, 4));
}

CASE(new_and_delete_follow_the_programs_malloc_and_free)
{
    const std::align_val_t wide{128};
    use_libtcm();
    int before_count = live_count;
    void *made[] = {operator new(100), operator new[](100), operator new(100, std::nothrow),
                                                            operator new(100, wide),
                                                            operator new[](100, wide,
                                                                           std::nothrow)};
    CHECK(live_count == before_count + 5);
    operator delete(made[0], 100);
    operator delete[](made[1]);
    operator delete(made[2]);
    operator delete(made[3], wide);
    operator delete[](made[4], wide);
    CHECK(live_count == before_count);
}

CASE(new_fails_as_the_programs_malloc_does)
{
    CHECK(!operator new(2 * MIB, std::nothrow));
    try {
        operator delete(opaque(operator new(2 * MIB)));
        CHECK(!"thrown");
    } catch (const std::bad_alloc &) {
    }
}
