/* gperftools' class MallocExtension, laid out by hand as the Itanium C++ ABI has it. Programs call
 * through the table of methods, so its order is fixed. */
#pragma once

#include "libclient/compat/containers.h"

struct extension;

enum ownership {
    OWNERSHIP_OWNED = 1,
    OWNERSHIP_NOT_OWNED = 2
};

enum {
    EXTENSION_HISTOGRAM_COUNT = 64
};

struct extension_methods {
    void (*destroy)(struct extension *);
    void (*destroy_and_delete)(struct extension *);
    bool (*verify_all_memory)(struct extension *);
    bool (*verify_new_memory)(struct extension *, const void *pointer);
    bool (*verify_array_new_memory)(struct extension *, const void *pointer);
    bool (*verify_malloc_memory)(struct extension *, const void *pointer);
    bool (*malloc_memory_stats)(struct extension *, int *blocks, size_t *total, int histogram[]);
    void (*get_stats)(struct extension *, char *buffer, int bytes);
    void (*get_heap_sample)(struct extension *, struct cxx_string *output);
    void (*get_heap_growth_stacks)(struct extension *, struct cxx_string *output);
    void (*ranges)(struct extension *); /* its arguments are not read */
    bool (*get_numeric_property)(struct extension *, const char *name, size_t *value);
    bool (*set_numeric_property)(struct extension *, const char *name, size_t value);
    void (*mark_thread_idle)(struct extension *);
    void (*mark_thread_busy)(struct extension *);
    void *(*get_system_allocator)(struct extension *);
    void (*set_system_allocator)(struct extension *); /* likewise */
    void (*release_to_system)(struct extension *, size_t bytes);
    void (*release_free_memory)(struct extension *);
    void (*set_memory_release_rate)(struct extension *, double rate);
    double (*get_memory_release_rate)(struct extension *);
    size_t (*get_estimated_allocated_size)(struct extension *, size_t bytes);
    size_t (*get_allocated_size)(struct extension *, const void *pointer);
    enum ownership (*get_ownership)(struct extension *, const void *pointer);
    void (*get_free_list_sizes)(struct extension *, struct cxx_vector *output);
    void *(*read_stack_traces)(struct extension *, int *period_bytes);
    void *(*read_heap_growth_stack_traces)(struct extension *);
    size_t (*get_thread_cache_size)(struct extension *);
    void (*mark_thread_temporarily_idle)(struct extension *);
};

struct extension {
    const struct extension_methods *methods;
};

/* libtcm's own, unless the program has registered another. */
struct extension *extension_instance(void);
