// The C++ operators' contract. libstdc++'s own pass every case.
#include "tests/e2e/cases.h"

#include <new>

static const std::align_val_t wide{256};
static const size_t too_much = opaque_size(SIZE_MAX / 4);
static int handler_calls;

typedef void *allocator(size_t);
static allocator *const throwing_forms[] = {
    [](size_t n) { return operator new(n); },
    [](size_t n) { return operator new[](n); },
    [](size_t n) { return operator new(n, wide); },
    [](size_t n) { return operator new[](n, wide); },
};
static allocator *const nothrow_forms[] = {
    [](size_t n) { return operator new(n, std::nothrow); },
    [](size_t n) { return operator new[](n, std::nothrow); },
    [](size_t n) { return operator new(n, wide, std::nothrow); },
    [](size_t n) { return operator new[](n, wide, std::nothrow); },
};

static bool throws_bad_alloc(allocator *form, size_t bytes)
{
    try {
        form(bytes);
    } catch (const std::bad_alloc &) {
        return true;
    }
    return false;
}

static void give_up_on_third_call()
{
    if (++handler_calls % 3 == 0)
        std::set_new_handler(nullptr);
}

static void throw_from_handler()
{
    handler_calls++;
    throw std::bad_alloc();
}

static void *checked(void *pointer, size_t alignment, size_t bytes)
{
    CHECK(is_aligned(pointer, alignment));
    return memset(pointer, 1, bytes);
}

CASE(all_twenty_forms_work)
{
    for (size_t n = 0; n < 2 * MIB; n = n * 3 + 1) {
        operator delete(checked(throwing_forms[0](n), 16, n));
        operator delete(checked(throwing_forms[0](n), 16, n), n);
        operator delete(checked(nothrow_forms[0](n), 16, n), std::nothrow);
        operator delete[](checked(throwing_forms[1](n), 16, n));
        operator delete[](checked(throwing_forms[1](n), 16, n), n);
        operator delete[](checked(nothrow_forms[1](n), 16, n), std::nothrow);
        operator delete(checked(throwing_forms[2](n), 256, n), wide);
        operator delete(checked(throwing_forms[2](n), 256, n), n, wide);
        operator delete(checked(nothrow_forms[2](n), 256, n), wide, std::nothrow);
        operator delete[](checked(throwing_forms[3](n), 256, n), wide);
        operator delete[](checked(throwing_forms[3](n), 256, n), n, wide);
        operator delete[](checked(nothrow_forms[3](n), 256, n), wide, std::nothrow);
    }
    CHECK(throwing_forms[0](0) != throwing_forms[0](0));
    operator delete(nullptr);
    operator delete[](nullptr, 8);
}

CASE(failure_throws_or_gives_null)
{
    for (allocator *form : throwing_forms)
        CHECK(throws_bad_alloc(form, too_much));
    for (allocator *form : nothrow_forms)
        CHECK(!form(too_much));
}

CASE(the_handler_runs_until_it_is_removed)
{
    for (allocator *form : throwing_forms) {
        std::set_new_handler(give_up_on_third_call);
        CHECK(throws_bad_alloc(form, too_much));
    }
    for (allocator *form : nothrow_forms) {
        std::set_new_handler(give_up_on_third_call);
        CHECK(!form(too_much));
    }
    CHECK(handler_calls == 8 * 3);
}

CASE(nothrow_forms_catch_what_the_handler_throws)
{
    std::set_new_handler(throw_from_handler);
    for (allocator *form : nothrow_forms)
        CHECK(!form(too_much));
    CHECK(handler_calls == 4);
    operator delete(checked(throwing_forms[0](100), 16, 100));
}
