/* gperftools' malloc_extension_c.h: each function calls one method of the current instance. */
#include "libclient/compat/extension.h"

/* The method's arguments follow its name. */
#define FORWARD(type, name, parameters, method, ...)                                       \
    EXPORT type MallocExtension_##name parameters;                                         \
    type MallocExtension_##name parameters                                                 \
    {                                                                                      \
        return extension_instance()->methods->method(extension_instance(), ##__VA_ARGS__); \
    }

FORWARD(int, VerifyAllMemory, (void), verify_all_memory)
FORWARD(int, VerifyNewMemory, (const void *pointer), verify_new_memory, pointer)
FORWARD(int, VerifyArrayNewMemory, (const void *pointer), verify_array_new_memory, pointer)
FORWARD(int, VerifyMallocMemory, (const void *pointer), verify_malloc_memory, pointer)
FORWARD(int, MallocMemoryStats, (int *blocks, size_t *total, int *histogram), malloc_memory_stats,
        blocks, total, histogram)
FORWARD(void, GetStats, (char *buffer, int bytes), get_stats, buffer, bytes)
FORWARD(int, GetNumericProperty, (const char *name, size_t *value), get_numeric_property, name,
        value)
FORWARD(int, SetNumericProperty, (const char *name, size_t value), set_numeric_property, name,
        value)
FORWARD(void, MarkThreadIdle, (void), mark_thread_idle)
FORWARD(void, MarkThreadBusy, (void), mark_thread_busy)
FORWARD(void, MarkThreadTemporarilyIdle, (void), mark_thread_temporarily_idle)
FORWARD(void, ReleaseToSystem, (size_t bytes), release_to_system, bytes)
FORWARD(void, ReleaseFreeMemory, (void), release_free_memory)
FORWARD(void, SetMemoryReleaseRate, (double rate), set_memory_release_rate, rate)
FORWARD(double, GetMemoryReleaseRate, (void), get_memory_release_rate)
FORWARD(size_t, GetEstimatedAllocatedSize, (size_t bytes), get_estimated_allocated_size, bytes)
FORWARD(size_t, GetAllocatedSize, (const void *pointer), get_allocated_size, pointer)
FORWARD(size_t, GetThreadCacheSize, (void), get_thread_cache_size)
FORWARD(enum ownership, GetOwnership, (const void *pointer), get_ownership, pointer)
