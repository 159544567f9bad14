// Each case misuses an allocation of the size that is given. test_misuse.py says who catches it.
#include "tests/e2e/cases.h"

#include <malloc.h>
#include <thread>
#include <vector>

static size_t bytes()
{
    return strtoul(arguments[0], nullptr, 0);
}

// With neighbours, and the thread's list of this size in use.
static char *victim()
{
    void *others[16];
    for (void *&other : others)
        other = malloc(bytes());
    for (size_t i = 0; i < LENGTH(others); i += 2)
        free(others[i]);
    return static_cast<char *>(malloc(bytes()));
}

static char *freed_victim()
{
    char *pointer = victim();
    free(opaque(pointer));
    return pointer;
}

CASE(free_twice_in_a_row)
{
    free(freed_victim());
}

CASE(free_twice_and_release)
{
    void *other = victim();
    void *pointer = freed_victim();
    free(other);
    free(pointer);
    malloc_trim(0);
}

CASE(free_twice_far_apart)
{
    std::vector<void *> others(8);
    for (void *&other : others)
        other = malloc(bytes());
    void *pointer = freed_victim();
    for (void *&other : others) {
        free(other);
        other = malloc(bytes());
    }
    free(pointer);
}

CASE(free_twice_in_two_threads)
{
    void *pointer = freed_victim();
    std::thread([pointer] { free(pointer); }).join();
}

CASE(free_inside)
{
    free(opaque(victim() + 16));
}

CASE(free_misaligned)
{
    free(opaque(victim() + 1));
}

CASE(realloc_inside)
{
    CHECK(realloc(opaque(victim() + 16), 10));
}

CASE(size_inside)
{
    CHECK(malloc_usable_size(victim() + 16));
}

CASE(free_on_stack)
{
    alignas(16) char local[64] = {};
    free(opaque(local + 16));
}

CASE(free_unmapped)
{
    free(opaque(reinterpret_cast<void *>(bytes() * 4096)));
}

CASE(free_beyond_address_space)
{
    free(opaque(reinterpret_cast<void *>(reinterpret_cast<uintptr_t>(victim()) | 1ULL << 60)));
}

CASE(realloc_after_free)
{
    CHECK(realloc(freed_victim(), bytes()));
}

CASE(write_before_start)
{
    char *pointer = victim();
    static_cast<char *>(opaque(pointer))[-1] ^= 1;
    free(pointer);
}

CASE(write_past_end)
{
    char *pointer = victim();
    static_cast<char *>(opaque(pointer))[bytes()] = 0;
    free(pointer);
}

static void check_allocations_are_apart()
{
    std::vector<void *> held(200);
    for (size_t i = 0; i < held.size(); i++)
        held[i] = memset(malloc(bytes()), static_cast<int>(i), bytes());
    for (size_t i = 0; i < held.size(); i++) {
        CHECK(is_filled(held[i], static_cast<int>(i), bytes()));
        free(held[i]);
    }
}

CASE(write_after_free)
{
    memset(freed_victim(), 0x41, 24);
    check_allocations_are_apart();
}

CASE(delete_with_wrong_size)
{
    std::vector<void *> held(50);
    for (void *&pointer : held)
        pointer = operator new(bytes() / 4);
    for (void *pointer : held)
        operator delete(pointer, bytes());
    check_allocations_are_apart();
}
