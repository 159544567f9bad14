/* Growing arrays and a hash map. A zeroed one is empty. In the heap analyser they hold
 * millions of entries, so large ones ask for huge pages. Allocation failure ends the program. */
#pragma once

#include "common/basics.h"

/* Zeroed, and never NULL. Release it with free. */
void *array_new(size_t count, size_t item_bytes);

/* Release it with free(vector.items). */
#define VECTOR(type)     \
    struct {             \
        type *items;     \
        size_t count;    \
        size_t capacity; \
    }

#define vector_push(vector, ...)                                                         \
    do {                                                                                 \
        if ((vector).count == (vector).capacity)                                         \
            (vector).items =                                                             \
                vector_grow((vector).items, &(vector).capacity, sizeof *(vector).items); \
        (vector).items[(vector).count] = __VA_ARGS__;                                    \
        (vector).count++;                                                                \
    } while (0)

/* NOLINTBEGIN(bugprone-macro-parentheses): `item` is being declared. */
#define vector_for_each(item, vector)                        \
    for (__typeof__(*(vector).items) *item = (vector).items; \
         (item) && (item) < (vector).items + (vector).count; (item)++)
/* NOLINTEND(bugprone-macro-parentheses) */

#define vector_sort(vector, compare)                                                         \
    ((vector).count ? qsort((vector).items, (vector).count, sizeof *(vector).items, compare) \
                    : (void)0)

/* For a vector of structs that begin with a uint64_t: sorts by that, and counts the items in which
 * it is at most `key`. */
#define vector_sort_by_key(vector) vector_sort(vector, compare_keys)
#define vector_count_up_to(vector, key) \
    count_keys_up_to((vector).items, (vector).count, sizeof *(vector).items, key)

void *vector_grow(void *items, size_t *capacity, size_t item_bytes);
int compare_keys(const void *left, const void *right);
size_t count_keys_up_to(const void *items, size_t count, size_t item_bytes, uint64_t key);

struct word_map {
    struct word_map_slot *slots;
    size_t count;
    size_t capacity;
};

/* The key's value, which starts as 0. The pointer holds until the next call. */
uint64_t *word_map_at(struct word_map *map, uint64_t key);

/* 0 if the key is absent. */
uint64_t word_map_get(const struct word_map *map, uint64_t key);

/* As a set: true the first time for each key. */
bool word_map_add(struct word_map *map, uint64_t key);

void word_map_free(struct word_map *map);

/* FNV-1a, as a key for what is longer than a word. */
uint64_t hash_bytes(const void *bytes, size_t count);
