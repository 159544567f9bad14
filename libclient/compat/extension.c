#include "libclient/compat/extension.h"

#include "libclient/api/entry.h"
#include "libclient/api/usage.h"
#include "libclient/compat/profile_text.h"
#include "libclient/compat/properties.h"
#include "libclient/guest/cxx_runtime.h"
#include "libclient/heap/census.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/profile/sampled_heap.h"

#include <string.h>

/* The signatures are gperftools', and no method has a use for `this`. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

enum {
    /* With a smaller buffer, GetStats leaves out the size classes. */
    DETAILED_STATS_BYTES = 10000
};

static void do_nothing(struct extension *self)
{
}

static void *give_null(struct extension *self)
{
    return NULL;
}

static void destroy_and_delete(struct extension *self)
{
    cxx_runtime_delete(self);
}

static bool verify_all(struct extension *self)
{
    return true;
}

static bool verify(struct extension *self, const void *pointer)
{
    return true;
}

static bool malloc_memory_stats(struct extension *self, int *blocks, size_t *total, int histogram[])
{
    *blocks = 0;
    *total = 0;
    memset(histogram, 0, EXTENSION_HISTOGRAM_COUNT * sizeof *histogram);
    return true;
}

static void get_stats(struct extension *self, char *buffer, int bytes)
{
    if (bytes <= 0)
        return;
    struct text text = text_over(buffer, (size_t)bytes);
    properties_describe(&text, bytes >= DETAILED_STATS_BYTES);
}

static bool append_to_string(void *string, const char *data, size_t bytes)
{
    cxx_string_append(string, data, bytes);
    return true;
}

static void get_heap_sample(struct extension *self, struct cxx_string *output)
{
    profile_text_write(PROFILE_TEXT_SAMPLES, 0, append_to_string, output);
}

static void get_heap_growth_stacks(struct extension *self, struct cxx_string *output)
{
    static const char refusal[] = "libtcm does not record where the heap grew.\n";
    cxx_string_append(output, refusal, strlen(refusal));
}

static bool get_numeric_property(struct extension *self, const char *name, size_t *value)
{
    return properties_get(name, value);
}

static bool set_numeric_property(struct extension *self, const char *name, size_t value)
{
    return properties_set(name, value);
}

static void mark_thread_idle(struct extension *self)
{
    cache_registry_empty_own();
}

static void release_to_system(struct extension *self, size_t bytes)
{
    housekeeping_release_pages(bytes, 0);
}

static void release_free_memory(struct extension *self)
{
    usage_trim();
}

static void set_memory_release_rate(struct extension *self, double rate)
{
    properties_set_release_rate(rate);
}

static double get_memory_release_rate(struct extension *self)
{
    return properties_release_rate();
}

static size_t get_estimated_allocated_size(struct extension *self, size_t bytes)
{
    return sampled_heap_rounded_bytes(0, bytes);
}

static size_t get_allocated_size(struct extension *self, const void *pointer)
{
    return entry_usable_bytes(pointer);
}

static enum ownership get_ownership(struct extension *self, const void *pointer)
{
    return heap_owns(pointer) ? OWNERSHIP_OWNED : OWNERSHIP_NOT_OWNED;
}

struct free_list_info {
    size_t min_object_bytes;
    size_t max_object_bytes;
    size_t free_bytes;
    const char *type;
};

static void get_free_list_sizes(struct extension *self, struct cxx_vector *output)
{
    const size_t row_count = 3 * (CLASS_COUNT - 1) + 2;
    struct free_list_info *row = cxx_vector_resize(output, row_count * sizeof *row);
    struct class_census classes[CLASS_COUNT];
    census_classes(classes);
    for (size_t class_id = 1; class_id < CLASS_COUNT; class_id++) {
        const struct class_census *counted = &classes[class_id];
        size_t least = size_class_bytes(class_id - 1) + 1;
        size_t bytes = size_class_bytes(class_id);
        *row++ = (struct free_list_info){least, bytes, counted->central_cache_count * bytes,
                                         "tcmalloc.central"};
        *row++ = (struct free_list_info){least, bytes, counted->transfer_cache_count * bytes,
                                         "tcmalloc.transfer"};
        *row++ = (struct free_list_info){least, bytes, counted->thread_cache_count * bytes,
                                         "tcmalloc.thread"};
    }
    struct usage usage = usage_now();
    *row++ = (struct free_list_info){PAGE_BYTES, SIZE_MAX, usage.stats[STAT_PAGE_HEAP_FREE],
                                     "tcmalloc.large"};
    *row = (struct free_list_info){PAGE_BYTES, SIZE_MAX, usage.peak_bytes - usage.backed_bytes,
                                   "tcmalloc.large_unmapped"};
}

static void *read_stack_traces(struct extension *self, int *period_bytes)
{
    return NULL;
}

static size_t get_thread_cache_size(struct extension *self)
{
    struct thread_cache *cache = cache_registry_enter();
    size_t bytes = thread_cache_bytes(cache);
    cache_registry_leave(cache);
    return bytes;
}

/* std::type_info, for a class without bases. */
struct type_info {
    const void *methods;
    const char *name;
};

/* Absent in a C program, which has no use for it. */
extern const void *const class_type_info_table[] __asm__("_ZTVN10__cxxabiv117__class_type_infoE")
    __attribute__((weak));

/* What an object's first word points into. */
#define VIRTUAL_TABLE(methods_type)   \
    struct {                          \
        ptrdiff_t offset_to_top;      \
        const struct type_info *type; \
        methods_type methods;         \
    }

static const struct type_info extension_type = {&class_type_info_table[2], "15MallocExtension"};

static const VIRTUAL_TABLE(struct extension_methods) extension_table = {
    .type = &extension_type,
    .methods =
        {
            .destroy = do_nothing,
            .destroy_and_delete = destroy_and_delete,
            .verify_all_memory = verify_all,
            .verify_new_memory = verify,
            .verify_array_new_memory = verify,
            .verify_malloc_memory = verify,
            .malloc_memory_stats = malloc_memory_stats,
            .get_stats = get_stats,
            .get_heap_sample = get_heap_sample,
            .get_heap_growth_stacks = get_heap_growth_stacks,
            .ranges = do_nothing,
            .get_numeric_property = get_numeric_property,
            .set_numeric_property = set_numeric_property,
            .mark_thread_idle = mark_thread_idle,
            .mark_thread_busy = do_nothing,
            .get_system_allocator = give_null,
            .set_system_allocator = do_nothing,
            .release_to_system = release_to_system,
            .release_free_memory = release_free_memory,
            .set_memory_release_rate = set_memory_release_rate,
            .get_memory_release_rate = get_memory_release_rate,
            .get_estimated_allocated_size = get_estimated_allocated_size,
            .get_allocated_size = get_allocated_size,
            .get_ownership = get_ownership,
            .get_free_list_sizes = get_free_list_sizes,
            .read_stack_traces = read_stack_traces,
            .read_heap_growth_stack_traces = give_null,
            .get_thread_cache_size = get_thread_cache_size,
            .mark_thread_temporarily_idle = mark_thread_idle,
        },
};

static struct extension own_extension = {&extension_table.methods};
static _Atomic(struct extension *) registered;

struct extension *extension_instance(void)
{
    struct extension *extension = registered;
    return extension ? extension : &own_extension;
}

static void register_extension(struct extension *extension)
{
    /* Behind a preloaded libtcm, the real gperftools offers its own, which knows an empty heap. */
    const struct type_info *type =
        extension ? ((const struct type_info *const *)extension->methods)[-1] : NULL;
    if (!type || !strstr(type->name, "MallocImplementation"))
        registered = extension;
}

/* The base class of an allocator for SetSystemAllocator, so that a program with one still loads. */
struct system_allocator_methods {
    void (*destroy)(struct extension *);
    void (*destroy_and_delete)(struct extension *);
    void *(*allocate)(struct extension *);
};

static const struct type_info system_allocator_type = {&class_type_info_table[2], "12SysAllocator"};
static const VIRTUAL_TABLE(struct system_allocator_methods) system_allocator_table = {
    .type = &system_allocator_type,
    .methods = {do_nothing, destroy_and_delete, give_null},
};

/* Subclasses refer to the base's methods by name. */
#define MANGLED(mangled, target) MANGLED_AS(__LINE__, mangled, target)
#define MANGLED_AS(line, mangled, target) MANGLED_NAME(line, mangled, target)
#define MANGLED_NAME(line, mangled, target)                           \
    extern __typeof__(target) exported_##line __asm__(mangled) EXPORT \
        __attribute__((alias(#target)))
#define METHOD(name, target) MANGLED("_ZN15MallocExtension" name, target)
#define STRING "PNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE"

MANGLED("_ZTI15MallocExtension", extension_type);
MANGLED("_ZTV15MallocExtension", extension_table);
MANGLED("_ZTI12SysAllocator", system_allocator_type);
MANGLED("_ZTV12SysAllocator", system_allocator_table);
MANGLED("_ZN12SysAllocatorD0Ev", destroy_and_delete);
MANGLED("_ZN12SysAllocatorD1Ev", do_nothing);
MANGLED("_ZN12SysAllocatorD2Ev", do_nothing);
METHOD("D0Ev", destroy_and_delete);
METHOD("D1Ev", do_nothing);
METHOD("D2Ev", do_nothing);
METHOD("8instanceEv", extension_instance);
METHOD("10InitializeEv", do_nothing);
METHOD("8RegisterEPS_", register_extension);
METHOD("15VerifyAllMemoryEv", verify_all);
METHOD("15VerifyNewMemoryEPKv", verify);
METHOD("20VerifyArrayNewMemoryEPKv", verify);
METHOD("18VerifyMallocMemoryEPKv", verify);
METHOD("17MallocMemoryStatsEPiPmS0_", malloc_memory_stats);
METHOD("8GetStatsEPci", get_stats);
METHOD("13GetHeapSampleE" STRING, get_heap_sample);
METHOD("19GetHeapGrowthStacksE" STRING, get_heap_growth_stacks);
METHOD("6RangesEPvPFvS0_PKN4base11MallocRangeEE", do_nothing);
METHOD("18GetNumericPropertyEPKcPm", get_numeric_property);
METHOD("18SetNumericPropertyEPKcm", set_numeric_property);
METHOD("14MarkThreadIdleEv", mark_thread_idle);
METHOD("14MarkThreadBusyEv", do_nothing);
METHOD("18GetSystemAllocatorEv", give_null);
METHOD("18SetSystemAllocatorEP12SysAllocator", do_nothing);
METHOD("15ReleaseToSystemEm", release_to_system);
METHOD("17ReleaseFreeMemoryEv", release_free_memory);
METHOD("20SetMemoryReleaseRateEd", set_memory_release_rate);
METHOD("20GetMemoryReleaseRateEv", get_memory_release_rate);
METHOD("25GetEstimatedAllocatedSizeEm", get_estimated_allocated_size);
METHOD("16GetAllocatedSizeEPKv", get_allocated_size);
METHOD("12GetOwnershipEPKv", get_ownership);
METHOD("16GetFreeListSizesEPSt6vectorINS_12FreeListInfoESaIS1_EE", get_free_list_sizes);
METHOD("15ReadStackTracesEPi", read_stack_traces);
METHOD("25ReadHeapGrowthStackTracesEv", give_null);
METHOD("18GetThreadCacheSizeEv", get_thread_cache_size);
METHOD("25MarkThreadTemporarilyIdleEv", mark_thread_idle);
