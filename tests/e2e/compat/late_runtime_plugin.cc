#include <cstdint>
#include <new>

static int handler_calls;

extern "C" int handler_calls_before_bad_alloc()
{
    operator delete(operator new(100));
    std::set_new_handler([] {
        handler_calls++;
        std::set_new_handler(nullptr);
    });
    try {
        operator delete(operator new(SIZE_MAX / 4));
    } catch (const std::bad_alloc &) {
        return handler_calls;
    }
    return -1;
}
