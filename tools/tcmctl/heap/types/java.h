/* The objects on a HotSpot JVM's own heap, which malloc never sees, and the native memory that they
 * hold. Garbage that the collector has not found yet is counted with the rest. */
#pragma once

#include "tools/tcmctl/heap/model/inventory.h"

struct java_class {
    char *name; /* as jcmd spells it */
    int32_t layout;
    bool is_mirror;  /* java.lang.Class, whose objects differ in size */
    bool is_dormant; /* archived with the JDK, and not loaded */
    uint64_t object_count;
    uint64_t bytes;
};

struct java_object {
    uint64_t start;
    uint64_t bytes;
    uint32_t class_index;
};

/* A field of a Java object that points into a native object. */
struct java_hold {
    uint64_t start; /* of the Java object */
    uint64_t bytes;
    uint32_t class_index;
    uint32_t target_id;
};

struct java_heap {
    VECTOR(struct java_class) classes;
    VECTOR(struct java_hold) holds; /* in order of address */
    struct java_reader *reader;
};

/* NULL if the process is no JVM; or, with a warning, one that cannot be read. */
struct java_heap *java_read_heap(const struct inventory *inventory);
void java_free(struct java_heap *heap);

typedef void java_object_fn(const struct java_object *object, void *context);

void java_visit(struct java_heap *heap, java_object_fn *visit, void *context);

/* The object at any address. Fast for one that holds native memory; any other takes a walk. */
bool java_find(struct java_heap *heap, uint64_t address, bool may_walk, struct java_object *object);
