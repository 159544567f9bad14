/* The C functions of gperftools 2.10 that are more than another name for one of glibc's. Those are
 * in api/, and those of MallocExtension in extension_c.c. */
#pragma once

#include "libclient/api/mallinfo.h"
#include "libclient/guest/hooks.h"

/* tcmalloc.h and nallocx.h */
EXPORT const char *tc_version(int *major, int *minor, const char **patch);
EXPORT int tc_set_new_mode(int flag);
EXPORT int tc_query_new_mode(void);
EXPORT void *tc_malloc_skip_new_handler(size_t bytes);
EXPORT struct mallinfo tc_mallinfo(void);
EXPORT struct mallinfo2 tc_mallinfo2(void); /* of a later release */
EXPORT void tc_malloc_stats(void);
EXPORT size_t nallocx(size_t bytes, int flags);

/* The lowest six bits of the flags, here and in jemalloc's functions, are its logarithm. */
static inline size_t nallocx_alignment(int flags)
{
    return (size_t)1 << (flags & 63);
}

/* malloc_hook_c.h */
EXPORT int MallocHook_AddNewHook(hook_function *hook);
EXPORT int MallocHook_RemoveNewHook(hook_function *hook);
EXPORT hook_function *MallocHook_SetNewHook(hook_function *hook);
EXPORT int MallocHook_AddDeleteHook(hook_function *hook);
EXPORT int MallocHook_RemoveDeleteHook(hook_function *hook);
EXPORT hook_function *MallocHook_SetDeleteHook(hook_function *hook);
EXPORT int MallocHook_GetCallerStackTrace(void **result, int max_depth, int skip_count);

/* heap-profiler.h */
EXPORT void HeapProfilerStart(const char *prefix);
EXPORT void HeapProfilerStop(void);
EXPORT int IsHeapProfilerRunning(void);
EXPORT void HeapProfilerDump(const char *reason);
EXPORT char *GetHeapProfile(void);
