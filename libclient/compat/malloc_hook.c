#include "libclient/compat/gperftools.h"

#include "libclient/profile/sample.h"
#include "libclient/profile/unwind.h"

#include <dlfcn.h>

/* To the real gperftools, if it is loaded behind a preloaded libtcm. It starts with hooks of its
 * own in place, removes them through these names, and aborts if that fails. */
static intptr_t pass_on(const char *name, hook_function *hook)
{
    intptr_t (*next)(hook_function *) = (intptr_t(*)(hook_function *))dlsym(RTLD_NEXT, name);
    return next ? next(hook) : 0;
}

int MallocHook_AddNewHook(hook_function *hook)
{
    return hooks_add(HOOK_NEW, hook);
}

int MallocHook_RemoveNewHook(hook_function *hook)
{
    return hooks_remove(HOOK_NEW, hook) || (int)pass_on(__func__, hook);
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

/* libtcm does not interpose mmap or sbrk. Without the real gperftools, these give 0: failure for
 * Add and Remove, and "none" for Set. */
#define PASSED_ON(name)                                     \
    EXPORT intptr_t MallocHook_##name(hook_function *hook); \
    intptr_t MallocHook_##name(hook_function *hook)         \
    {                                                       \
        return pass_on(__func__, hook);                     \
    }
#define PASSED_ON_HOOK(name) \
    PASSED_ON(Add##name##Hook) PASSED_ON(Remove##name##Hook) PASSED_ON(Set##name##Hook)

/* clang-format off */
PASSED_ON_HOOK(PreMmap) PASSED_ON_HOOK(Mmap) PASSED_ON_HOOK(Munmap) PASSED_ON_HOOK(Mremap)
PASSED_ON_HOOK(PreSbrk) PASSED_ON_HOOK(Sbrk)
PASSED_ON(SetMmapReplacement) PASSED_ON(RemoveMmapReplacement)
PASSED_ON(SetMunmapReplacement) PASSED_ON(RemoveMunmapReplacement)
