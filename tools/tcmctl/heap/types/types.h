/* The type of every object, and what a language must supply to name some of them (languages.h). */
#pragma once

#include "tools/tcmctl/heap/model/scan.h"

/* What a name rests on, the weakest first. */
enum evidence {
    EVIDENCE_NONE,
    EVIDENCE_CONTENTS,
    EVIDENCE_ALLOCATION,
    EVIDENCE_OWNER,
    EVIDENCE_DEBUG_INFO,
    EVIDENCE_VTABLE,
    EVIDENCE_RUNTIME,
};

/* An array that lies within a structure. Offsets are from the structure's start. */
struct inner_array {
    uint64_t start;
    uint64_t end;
    uint64_t element_bytes;
};

struct type {
    char *name;
    const struct language *language; /* or NULL */
    enum evidence evidence;
    const char *shape;       /* of one that is named by its contents and size alone: "text" */
    bool is_container;       /* its objects are the inside of a C++ container */
    uint64_t doubtful_words; /* as for scan_object */
    bool is_partly_filled;   /* some of its objects have an entry in `filled_bytes` */
    VECTOR(struct inner_array) arrays; /* each before those in its first element */

    /* Of its live objects, once they are counted. */
    uint64_t object_count;
    uint64_t bytes;
    uint64_t pool_bytes; /* the part of that in pymalloc's pools */
    uint32_t example_id;
    uint8_t contents; /* enum contents */
    int contents_lead;
};

/* An object that a runtime knows by a name, as Python does a module's variable. */
struct variable {
    uint64_t id;
    char *name;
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
    VECTOR(struct variable) variables;     /* in order of id */
    struct word_map member_names;          /* by a type and an offset */
    struct word_map filled_bytes;          /* by id, plus one */
    void **states;                         /* of each language */
};

/* Its state starts zeroed. Any function but `release` may be NULL. */
struct language {
    size_t state_bytes;
    enum evidence evidence;
    void (*begin)(void *state, struct types *types);
    /* Sees each object, in one pass that all languages share. */
    void (*inspect)(void *state, struct types *types, const struct object *object);
    /* After that pass, for what takes a walk of its own. */
    void (*assign)(void *state, struct types *types);
    /* More about an object of one of its types, for the caller to free, or NULL. */
    char *(*detail)(const void *state, const struct types *types, const struct object *object);
    /* Copies the text of one that is a string, cut to fit. False for any other. */
    bool (*read_text)(const void *state, const struct types *types, const struct object *object,
                      char *buffer, size_t capacity);
    void (*release)(void *state);
};

/* The type of that name, which is new if need be. */
uint32_t types_intern(struct types *types, const char *name, const struct language *language);

/* "debug_info" */
const char *types_evidence_name(enum evidence evidence);

/* As types_intern, for a name that no language gives. */
uint32_t types_intern_guess(struct types *types, const char *name, enum evidence evidence);

/* "text, 48 B" or "text block"; for a shape of NULL, "untyped 48 B" or "untyped block". */
uint32_t types_intern_shape(struct types *types, const char *shape, uint64_t bytes);

/* The same place in the first element of each array that the offset lies in. */
uint64_t types_member_offset(const struct types *types, uint32_t type, uint64_t offset);

/* The name must outlast the types. */
void types_name_member(struct types *types, uint32_t type, uint64_t offset, const char *name);

/* NULL if it is not known. */
const char *types_member_name(const struct types *types, uint32_t type, uint64_t offset);

/* For an array with room to spare, which may hold stale pointers. It must have its type. */
void types_note_filled(struct types *types, const struct object *object, uint64_t filled_bytes);

/* Finds the object's pointers, and doubts those that its type gives reason to. */
void types_scan(const struct types *types, const struct scan *scan, const struct object *object);

/* As inventory_visit, for the objects whose names rest on that evidence at best. */
void types_visit_up_to(const struct types *types, enum evidence best, object_fn *visit,
                       void *context);

/* Whether better evidence may yet replace it. That holds for NO_TYPE too. */
static inline bool types_is_guess(const struct type *type)
{
    return type->evidence <= EVIDENCE_OWNER && !type->is_container;
}

static inline struct type *types_of(const struct types *types, uint32_t id)
{
    return &types->table.items[types->of[id]];
}
