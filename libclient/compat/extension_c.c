/* gperftools' malloc_extension_c.h: each function calls one method of the current instance. */
#include "libclient/compat/extension.h"

#define FUNCTION(type, name, parameters)           \
    EXPORT type MallocExtension_##name parameters; \
    type MallocExtension_##name parameters
#define CALL(method, ...) extension_instance()->methods->method(extension_instance(), ##__VA_ARGS__)

FUNCTION(int, VerifyAllMemory, (void))
{
    return CALL(verify_all_memory);
}

FUNCTION(int, VerifyNewMemory, (const void *pointer))
{
    return CALL(verify_new_memory, pointer);
}

FUNCTION(int, VerifyArrayNewMemory, (const void *pointer))
{
    return CALL(verify_array_new_memory, pointer);
}

FUNCTION(int, VerifyMallocMemory, (const void *pointer))
{
    return CALL(verify_malloc_memory, pointer);
}

FUNCTION(int, MallocMemoryStats, (int *blocks, size_t *total, int *histogram))
{
    return CALL(malloc_memory_stats, blocks, total, histogram);
}

FUNCTION(void, GetStats, (char *buffer, int bytes))
{
    CALL(get_stats, buffer, bytes);
}

FUNCTION(int, GetNumericProperty, (const char *name, size_t *value))
{
    return CALL(get_numeric_property, name, value);
}

FUNCTION(int, SetNumericProperty, (const char *name, size_t value))
{
    return CALL(set_numeric_property, name, value);
}

FUNCTION(void, MarkThreadIdle, (void))
{
    CALL(mark_thread_idle);
}

FUNCTION(void, MarkThreadBusy, (void))
{
    CALL(mark_thread_busy);
}

FUNCTION(void, MarkThreadTemporarilyIdle, (void))
{
    CALL(mark_thread_temporarily_idle);
}

FUNCTION(void, ReleaseToSystem, (size_t bytes))
{
    CALL(release_to_system, bytes);
}

FUNCTION(void, ReleaseFreeMemory, (void))
{
    CALL(release_free_memory);
}

FUNCTION(size_t, GetEstimatedAllocatedSize, (size_t bytes))
{
    return CALL(get_estimated_allocated_size, bytes);
}

FUNCTION(size_t, GetAllocatedSize, (const void *pointer))
{
    return CALL(get_allocated_size, pointer);
}

FUNCTION(size_t, GetThreadCacheSize, (void))
{
    return CALL(get_thread_cache_size);
}

FUNCTION(enum ownership, GetOwnership, (const void *pointer))
{
    return CALL(get_ownership, pointer);
}
