#include "libclient/compat/gperftools.h"

#include "libclient/api/entry.h"
#include "libclient/profile/sample.h"
#include "libclient/profile/unwind.h"

int MallocHook_AddNewHook(hook_function *hook)
{
    return hooks_add(HOOK_NEW, hook);
}

int MallocHook_RemoveNewHook(hook_function *hook)
{
    return hooks_remove(HOOK_NEW, hook);
}

hook_function *MallocHook_SetNewHook(hook_function *hook)
{
    return hooks_swap(HOOK_NEW, hook);
}

int MallocHook_AddDeleteHook(hook_function *hook)
{
    return hooks_add(HOOK_DELETE, hook);
}

int MallocHook_RemoveDeleteHook(hook_function *hook)
{
    return hooks_remove(HOOK_DELETE, hook);
}

hook_function *MallocHook_SetDeleteHook(hook_function *hook)
{
    return hooks_swap(HOOK_DELETE, hook);
}

/* In a hook, the stack runs: this function, the hook, libtcm again, and the caller of malloc. */
int MallocHook_GetCallerStackTrace(void **result, int max_depth, int skip_count)
{
    uintptr_t frames[MAX_STACK_DEPTH];
    size_t depth = unwind_stack(frames, MAX_STACK_DEPTH);
    size_t hook_start = unwind_count_own(frames, depth);
    size_t first = hook_start;
    while (first < depth && unwind_count_own(frames + first, 1) == 0)
        first++;
    if (first < depth)
        first += unwind_count_own(frames + first, depth - first);
    else
        first = hook_start + (skip_count > 0 ? (size_t)skip_count : 0);

    int count = 0;
    for (; count < max_depth && first < depth; count++)
        result[count] = (void *)frames[first++];
    return count;
}

/* libtcm does not interpose mmap or sbrk. 0 is failure for Add and Remove, and "none" for Set. */
__attribute__((used)) static intptr_t refuse_hook(void)
{
    return 0;
}

#define REFUSED_HOOK(name)                             \
    ALIAS(MallocHook_Add##name##Hook, refuse_hook);    \
    ALIAS(MallocHook_Remove##name##Hook, refuse_hook); \
    ALIAS(MallocHook_Set##name##Hook, refuse_hook)

REFUSED_HOOK(PreMmap);
REFUSED_HOOK(Mmap);
REFUSED_HOOK(Munmap);
REFUSED_HOOK(Mremap);
REFUSED_HOOK(PreSbrk);
REFUSED_HOOK(Sbrk);
ALIAS(MallocHook_SetMmapReplacement, refuse_hook);
ALIAS(MallocHook_RemoveMmapReplacement, refuse_hook);
ALIAS(MallocHook_SetMunmapReplacement, refuse_hook);
ALIAS(MallocHook_RemoveMunmapReplacement, refuse_hook);
