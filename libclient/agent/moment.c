#include "libclient/agent/moment.h"

#include "libclient/os/module.h"
#include "libclient/os/single_threaded.h"
#include "libclient/os/thread.h"
#include "libclient/profile/unwind.h"

enum {
    SEARCHED_FRAME_COUNT = 32,
    /* libc frees a stack's TLS at least this deep in its own code. Below main, or a thread's first
     * function, it has two frames. */
    LIBC_RUN_LENGTH = 3,
    /* Our own, and those of a wrapper of free. */
    NEAR_FRAME_COUNT = 10,
};

static bool may_be_freeing_a_stack(const uintptr_t frames[], size_t depth)
{
    struct module libc;
    if (!module_find_libc(&libc))
        return true;
    size_t run_length = 0;
    for (size_t i = 0; i < min_size(depth, NEAR_FRAME_COUNT); i++) {
        run_length = module_holds(&libc, frames[i]) ? run_length + 1 : 0;
        if (run_length == LIBC_RUN_LENGTH || os_thread_is_loader_code((const void *)frames[i]))
            return true;
    }
    return false;
}

/* Not inlined, so that a program with one thread needs no stack for it. */
static NOINLINE bool stack_is_safe(enum moment moment)
{
    uintptr_t frames[SEARCHED_FRAME_COUNT];
    size_t depth = unwind_stack(frames, SEARCHED_FRAME_COUNT);
    return !(moment == MOMENT_FREE && may_be_freeing_a_stack(frames, depth)) &&
           (os_thread_is_alone() || !os_thread_is_listing_modules(frames, depth));
}

bool moment_is_safe(enum moment moment, const void *caller)
{
    if (os_thread_is_loader_code(caller))
        return false;
    bool is_plain =
        os_is_single_threaded() || (moment == MOMENT_ALLOCATION && os_thread_is_alone());
    return is_plain || stack_is_safe(moment);
}

bool moment_of_free_can_be_judged(void)
{
    struct module libc;
    return module_find_libc(&libc);
}
