/* The one layout descriptor (proto/layout.h). It is data alone: nothing runs to set it up.
 *
 * It is writable only so that it lies in memory that core dumps hold. The entries with addresses
 * come first, so that the loader has a single page to relocate. */
#include "proto/layout.h"

#include "libclient/agent/agent.h"
#include "libclient/heap/heap.h"
#include "libclient/heap/housekeeping.h"
#include "libclient/heap/page_pool.h"
#include "libclient/heap/transfer_cache.h"
#include "libclient/profile/module_list.h"
#include "libclient/profile/sample.h"
#include "libclient/profile/sampling_rate.h"

/* From the linker: the bounds of our own variables, even in a static program (archive.ld). */
extern HIDDEN char __bss_start[], _end[];

/* clang-format off */
#define NUMBER(name, value) {#name, LAYOUT_NUMBER, 0, value}
#define FIELD(name, type, member) \
    {#name, LAYOUT_FIELD, sizeof(((struct type *)0)->member), offsetof(struct type, member)}
#define GLOBAL(name, variable) {#name, LAYOUT_GLOBAL, sizeof(variable), (uintptr_t)&(variable)}
#define POOL(name, variable) {#name, LAYOUT_POOL, sizeof(variable), (uintptr_t)&(variable)}
#define TUNABLE(id, name, ...) {name, LAYOUT_TUNABLE, 0, TUNABLE_##id},

#define ENTRIES { \
    POOL(spans, span_descriptors), \
    POOL(caches, cache_registry.records), \
    GLOBAL(classes, size_classes), \
    GLOBAL(first_cache, cache_registry.first), \
    GLOBAL(shared_cache, cache_registry.shared), \
    GLOBAL(transfer_caches, transfer_caches), \
    GLOBAL(page_pools, page_pools), \
    GLOBAL(housekeeping_lock, housekeeping_lock.state), \
    GLOBAL(agent_thread_id, agent_thread_id), \
    GLOBAL(failed_allocations, heap_failure_count), \
    GLOBAL(tunable_values, settings_in_force), \
    GLOBAL(settings, settings_by_source), \
    GLOBAL(automatic_interval_bytes, sampling_rate_automatic_bytes), \
    GLOBAL(modules, module_list), \
    GLOBAL(module_count, module_list_count), \
    NUMBER(variables_start, (uintptr_t)__bss_start), \
    NUMBER(variables_end, (uintptr_t)_end), \
    NUMBER(page_bytes, PAGE_BYTES), \
    NUMBER(page_map_bytes_per_page, sizeof(uint32_t) + sizeof(struct span *)), \
    NUMBER(class_count, CLASS_COUNT), \
    NUMBER(class_bytes, sizeof(struct size_class)), \
    FIELD(class_object_bytes, size_class, object_bytes), \
    FIELD(class_span_objects, size_class, span_objects), \
    FIELD(pool_newest_chunk, object_pool, newest), \
    FIELD(pool_newest_used_bytes, object_pool, newest_used_bytes), \
    FIELD(pool_resident_bytes, object_pool, touched_bytes), \
    FIELD(chunk_older, object_pool_chunk, older), \
    FIELD(chunk_size, object_pool_chunk, bytes), \
    NUMBER(chunk_header_bytes, OBJECT_POOL_HEADER_BYTES), \
    NUMBER(span_bytes, sizeof(struct span)), \
    FIELD(span_start, span, start), \
    FIELD(span_page_count, span, page_count), \
    FIELD(span_state, span, state), \
    FIELD(span_class, span, class_id), \
    FIELD(span_free_in, span, free_in), \
    FIELD(span_free_count, span, free_count), \
    FIELD(span_free_bits, span, free_bits), \
    FIELD(span_home, span, home_pool), \
    NUMBER(home_of_mapped, NO_HOME_POOL), \
    FIELD(span_hollow_bits, span, hollow_bits), \
    NUMBER(hollow_page_bytes, SMALL_PAGE_BYTES), \
    FIELD(span_sample, span, sample), \
    NUMBER(state_unused, SPAN_UNUSED), \
    NUMBER(state_free, SPAN_FREE), \
    NUMBER(state_block, SPAN_BLOCK), \
    NUMBER(state_objects, SPAN_OBJECTS), \
    NUMBER(state_metadata, SPAN_METADATA), \
    NUMBER(free_in_reserve, RESERVE_POOL + 1), \
    FIELD(cache_next, thread_cache, next), \
    FIELD(cache_thread_id, thread_cache, thread_id), \
    FIELD(cache_is_in_use, thread_cache, is_in_use), \
    FIELD(cache_is_orphan, thread_cache, is_orphan), \
    FIELD(cache_lock, thread_cache, lock.state), \
    FIELD(cache_share_bytes, thread_cache, share_bytes), \
    FIELD(cache_slow_path_count, thread_cache, trip_count), \
    FIELD(cache_tops, thread_cache, top), \
    FIELD(cache_lists, thread_cache, lists), \
    NUMBER(list_bytes, sizeof(struct free_list)), \
    FIELD(list_slots, free_list, slots.first), \
    FIELD(list_slot_count, free_list, slots.count), \
    NUMBER(transfer_bytes, sizeof(struct transfer_cache)), \
    FIELD(transfer_slots, transfer_cache, slots.first), \
    FIELD(transfer_used_count, transfer_cache, used_count), \
    NUMBER(setting_bytes, sizeof(struct setting)), \
    FIELD(setting_source_mask, setting, source_mask), \
    FIELD(sample_requested_bytes, sample, requested_bytes), \
    FIELD(sample_stack, sample, stack), \
    FIELD(sample_usable_bytes, sample, usable_bytes), \
    FIELD(sample_weight, sample, weight), \
    NUMBER(module_bytes, sizeof(struct ledger_module)), \
    FIELD(module_start, ledger_module, start), \
    FIELD(module_end, ledger_module, end), \
    FIELD(module_bias, ledger_module, bias), \
    FIELD(module_build_id, ledger_module, build_id), \
    FIELD(module_build_id_bytes, ledger_module, build_id_bytes), \
    FIELD(module_path, ledger_module, path), \
    FIELD(stack_depth, call_stack, depth), \
    FIELD(stack_frames, call_stack, frames[0]), \
    TUNABLE_TABLE(TUNABLE) \
}
/* clang-format on */

enum {
    ENTRY_COUNT = sizeof((struct layout_entry[])ENTRIES) / sizeof(struct layout_entry)
};

struct descriptor {
    _Alignas(LAYOUT_ALIGNMENT) struct layout_header header;
    struct layout_entry entries[ENTRY_COUNT];
};

/* `retain` keeps it in a static program that is linked with --gc-sections. Before gcc 11, only the
 * -u of the pkg-config files does. */
#if __has_attribute(retain)
__attribute__((retain))
#endif
__attribute__((used)) static struct descriptor descriptor = {
    .header =
        {
            .magic = LAYOUT_MAGIC,
            .self = (uintptr_t)&descriptor,
            .version = LAYOUT_VERSION,
            .oldest_reader = LAYOUT_OLDEST_READER,
            .header_bytes = sizeof(struct layout_header),
            .entry_bytes = sizeof(struct layout_entry),
            .entry_count = ENTRY_COUNT,
            .release = TCM_VERSION,
        },
    .entries = ENTRIES,
};

/* An alias, so that `self` costs no symbol look-up and cannot be bound to another copy. */
extern EXPORT struct descriptor tcm_layout __attribute__((alias("descriptor")));
