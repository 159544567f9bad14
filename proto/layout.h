/* The layout descriptor: libtcm's account of its own structures, by which tcmctl reads a heap from
 * outside. docs/layout-descriptor.md defines the format and what each entry means.
 *
 * Core dumps outlive releases, so an entry keeps its name and its meaning for ever. A new one is
 * optional, and a change that would mislead older readers raises LAYOUT_OLDEST_READER. */
#pragma once

#include <stdint.h>

#define LAYOUT_MAGIC "\177tcm heap layout"

enum {
    LAYOUT_VERSION = 3,
    LAYOUT_OLDEST_READER = 1,
    LAYOUT_ALIGNMENT = 64,
};

struct layout_header {
    char magic[16];
    uint64_t self; /* its own address, which no copy of it has */
    uint16_t version;
    uint16_t oldest_reader;
    uint16_t header_bytes; /* the entries follow */
    uint16_t entry_bytes;
    uint32_t entry_count;
    char release[28];
};

enum layout_kind {
    LAYOUT_NUMBER = 'N',
    LAYOUT_FIELD = 'F',   /* `bytes` bytes at the offset `value` of a structure */
    LAYOUT_GLOBAL = 'G',  /* `bytes` bytes of the allocator's own at the address `value` */
    LAYOUT_POOL = 'P',    /* a global that heads a list of chunks, which are the allocator's too */
    LAYOUT_TUNABLE = 'T', /* `value` is its index */
};

struct layout_entry {
    char name[35];
    uint8_t kind;
    uint32_t bytes;
    uint64_t value;
};

_Static_assert(sizeof(struct layout_header) == 64 && sizeof(struct layout_entry) == 48,
               "the format is fixed");

/* X(name, kind, is_required) */
/* clang-format off */
#define LAYOUT_TABLE(X) \
    X(variables_start, NUMBER, false) \
    X(variables_end, NUMBER, false) \
    X(page_bytes, NUMBER, true) \
    X(page_map_bytes_per_page, NUMBER, false) \
    X(class_count, NUMBER, true) \
    X(classes, GLOBAL, true) \
    X(class_bytes, NUMBER, true) \
    X(class_object_bytes, FIELD, true) \
    X(class_span_objects, FIELD, true) \
    X(pool_newest_chunk, FIELD, true) \
    X(pool_newest_used_bytes, FIELD, true) \
    X(pool_resident_bytes, FIELD, false) \
    X(chunk_older, FIELD, true) \
    X(chunk_size, FIELD, true) \
    X(chunk_header_bytes, NUMBER, true) \
    X(spans, POOL, true) \
    X(span_bytes, NUMBER, true) \
    X(span_start, FIELD, true) \
    X(span_page_count, FIELD, true) \
    X(span_state, FIELD, true) \
    X(span_class, FIELD, true) \
    X(span_free_in, FIELD, true) \
    X(span_free_count, FIELD, true) \
    X(span_free_bits, FIELD, true) \
    X(span_home, FIELD, false) \
    X(home_of_mapped, NUMBER, false) \
    X(span_hollow_bits, FIELD, false) \
    X(hollow_page_bytes, NUMBER, false) \
    X(span_sample, FIELD, false) \
    X(state_unused, NUMBER, true) \
    X(state_free, NUMBER, true) \
    X(state_block, NUMBER, true) \
    X(state_objects, NUMBER, true) \
    X(state_metadata, NUMBER, true) \
    X(free_in_reserve, NUMBER, true) \
    X(first_cache, GLOBAL, true) \
    X(shared_cache, GLOBAL, false) \
    X(cache_next, FIELD, true) \
    X(cache_thread_id, FIELD, true) \
    X(cache_is_in_use, FIELD, false) \
    X(cache_is_orphan, FIELD, false) \
    X(cache_lock, FIELD, false) \
    X(cache_share_bytes, FIELD, false) \
    X(cache_slow_path_count, FIELD, false) \
    X(cache_tops, FIELD, true) \
    X(cache_lists, FIELD, true) \
    X(list_bytes, NUMBER, true) \
    X(list_slots, FIELD, true) \
    X(list_slot_count, FIELD, true) \
    X(transfer_caches, GLOBAL, true) \
    X(transfer_bytes, NUMBER, true) \
    X(transfer_slots, FIELD, true) \
    X(transfer_used_count, FIELD, true) \
    X(housekeeping_lock, GLOBAL, false) \
    X(agent_thread_id, GLOBAL, false) \
    X(failed_allocations, GLOBAL, false) \
    X(tunable_values, GLOBAL, false) \
    X(settings, GLOBAL, false) \
    X(setting_bytes, NUMBER, false) \
    X(setting_source_mask, FIELD, false) \
    X(sample_requested_bytes, FIELD, false) \
    X(sample_stack, FIELD, false) \
    X(sample_usable_bytes, FIELD, false) \
    X(sample_weight, FIELD, false) \
    X(automatic_interval_bytes, GLOBAL, false) \
    X(modules, GLOBAL, false) \
    X(module_count, GLOBAL, false) \
    X(module_bytes, NUMBER, false) \
    X(module_start, FIELD, false) \
    X(module_end, FIELD, false) \
    X(module_bias, FIELD, false) \
    X(module_build_id, FIELD, false) \
    X(module_build_id_bytes, FIELD, false) \
    X(module_path, FIELD, false) \
    X(stack_depth, FIELD, false) \
    X(stack_frames, FIELD, false)
/* clang-format on */
