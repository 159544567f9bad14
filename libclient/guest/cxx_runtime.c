#include "libclient/guest/cxx_runtime.h"

#include "libclient/guest/loaded.h"
#include "libclient/os/compiler.h"
#include "libclient/os/complain.h"

#include <stdlib.h>

#define GET_NEW_HANDLER "_ZSt15get_new_handlerv"
#define NOTHROW_NEW "_ZnwmRKSt9nothrow_t"
#define THROW_BAD_ALLOC "_ZSt17__throw_bad_allocv"

typedef void new_handler(void);

/* Null if the runtime was not there at start-up. */
extern new_handler *linked_get_new_handler(void) __asm__(GET_NEW_HANDLER) __attribute__((weak));
extern void linked_throw_bad_alloc(void) __asm__(THROW_BAD_ALLOC) __attribute__((weak));

void *cxx_runtime_symbol(const char *name)
{
    void *symbol = loaded_symbol("libstdc++.so.6", name);
    return symbol ? symbol : loaded_symbol("libc++.so.1", name);
}

static new_handler *installed_handler(void)
{
    new_handler *(*get_handler)(void) = linked_get_new_handler;
    if (!get_handler)
        get_handler = (new_handler * (*)(void)) cxx_runtime_symbol(GET_NEW_HANDLER);
    return get_handler ? get_handler() : NULL;
}

bool cxx_runtime_run_new_handler(void)
{
    new_handler *handler = installed_handler();
    if (handler)
        handler();
    return handler != NULL;
}

/* C cannot catch, so the runtime's nothrow new does the looping. It may come back here. */
bool cxx_runtime_make_room(size_t bytes)
{
    static THREAD_LOCAL bool is_making_room;
    if (is_making_room)
        return false;
    is_making_room = true;
    void *(*nothrow_new)(size_t, const void *) =
        installed_handler() ? cxx_runtime_symbol(NOTHROW_NEW) : NULL;
    void *room = nothrow_new ? nothrow_new(bytes, "") : NULL;
    if (room)
        cxx_runtime_delete(room);
    is_making_room = false;
    return room != NULL;
}

void cxx_runtime_throw_bad_alloc(void)
{
    void (*throw_bad_alloc)(void) = linked_throw_bad_alloc;
    if (!throw_bad_alloc)
        throw_bad_alloc = (void (*)(void))cxx_runtime_symbol(THROW_BAD_ALLOC);
    if (throw_bad_alloc)
        throw_bad_alloc();
    os_complain("operator new is out of memory, and there is no C++ runtime to throw bad_alloc");
    abort();
}
