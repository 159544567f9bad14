/* The type of every object, and what a language must supply to name some of them (languages.h). */
#pragma once

#include "tools/tcmctl/heap/model/inventory.h"

struct type {
    char *name;
    const struct language *language; /* or NULL */
    uint64_t doubtful_words;         /* as for scan_object */
    uint64_t object_count;           /* of live ones */
    uint64_t bytes;
};

enum {
    NO_TYPE = 0
};

struct managed_object {
    uint64_t start;
    uint64_t bytes;
    uint32_t class_index;
};

typedef void managed_object_fn(const struct managed_object *object, void *context);

/* A runtime's own heap, which malloc never sees. */
struct managed_heap {
    const char *name;  /* "java" */
    const char *title; /* "Java" */
    VECTOR(struct type) classes;
    void (*visit)(struct managed_heap *heap, managed_object_fn *visit, void *context);
    /* The object at any address. Fast for one that holds native memory; any other takes a walk. */
    bool (*find)(struct managed_heap *heap, uint64_t address, bool may_walk,
                 struct managed_object *object);
};

struct types {
    const struct inventory *inventory;
    VECTOR(struct type) table;
    struct word_map by_name;
    uint32_t *of;                          /* for each object id, an index into the table */
    VECTOR(struct managed_heap *) managed; /* each is its language's to free */
    void **states;                         /* of each language */
};

/* Its state starts zeroed. Any function but `release` may be NULL. */
struct language {
    size_t state_bytes;
    /* Sees each object, in one pass that all languages share. */
    void (*inspect)(void *state, struct types *types, const struct object *object);
    /* After that pass, for what takes a walk of its own. */
    void (*assign)(void *state, struct types *types);
    /* More about an object of one of its types, for the caller to free, or NULL. */
    char *(*detail)(const void *state, const struct types *types, const struct object *object);
    void (*release)(void *state);
};

/* The type of that name, which is new if need be. */
uint32_t types_intern(struct types *types, const char *name, const struct language *language);

static inline struct type *types_of(const struct types *types, uint32_t id)
{
    return &types->table.items[types->of[id]];
}
