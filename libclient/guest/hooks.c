#include "libclient/guest/hooks.h"

#include "libclient/heap/housekeeping.h"

#include <errno.h>

enum {
    SWAPPED_SLOT = 7,
    SLOT_COUNT
};

static _Atomic(hook_function *) slots[HOOK_DELETE + 1][SLOT_COUNT];

static bool has_any(enum hook_kind kind)
{
    for (size_t i = 0; i < SLOT_COUNT; i++)
        if (slots[kind][i])
            return true;
    return false;
}

static void update_diversion(enum hook_kind kind)
{
    /* Again if another thread has changed the slots meanwhile: its update may have come first. */
    bool is_wanted;
    do {
        is_wanted = has_any(kind);
        housekeeping_divert(hooks_diversion(kind), is_wanted);
    } while (has_any(kind) != is_wanted);
    /* A realloc in place touches no list, so it would not notice. */
    cache_registry_leave(cache_registry_enter());
}

static bool replace(enum hook_kind kind, hook_function *old_hook, hook_function *new_hook)
{
    for (size_t i = 0; old_hook != new_hook && i < SWAPPED_SLOT; i++) {
        hook_function *expected = old_hook;
        if (atomic_compare_exchange_strong(&slots[kind][i], &expected, new_hook)) {
            update_diversion(kind);
            return true;
        }
    }
    return false;
}

bool hooks_add(enum hook_kind kind, hook_function *hook)
{
    return replace(kind, NULL, hook);
}

bool hooks_remove(enum hook_kind kind, hook_function *hook)
{
    return replace(kind, hook, NULL);
}

hook_function *hooks_swap(enum hook_kind kind, hook_function *hook)
{
    hook_function *old_hook = atomic_exchange(&slots[kind][SWAPPED_SLOT], hook);
    update_diversion(kind);
    return old_hook;
}

void hooks_run(enum hook_kind kind, const void *pointer, size_t bytes)
{
    int saved_errno = errno;
    for (size_t i = 0; i < SLOT_COUNT; i++) {
        hook_function *hook = slots[kind][i];
        if (hook && kind == HOOK_NEW)
            ((void (*)(const void *, size_t))hook)(pointer, bytes);
        else if (hook)
            ((void (*)(const void *))hook)(pointer);
    }
    errno = saved_errno;
}
