/* Gives every object a type, with no debug symbols: a Lua object's from its interpreter, a C++
 * object's from its vtable, a JVM's native block's from the Java object that holds it, and for any
 * other its size. */
#pragma once

#include "tools/tcmctl/heap/model/inventory.h"

enum language {
    LANGUAGE_NONE,
    LANGUAGE_CXX,
    LANGUAGE_LUA,
    LANGUAGE_JAVA,
};

struct type {
    char *name;
    enum language language;
    uint64_t doubtful_words; /* as for scan_object */
    uint64_t object_count;   /* of live ones */
    uint64_t bytes;
};

enum {
    NO_TYPE = 0
};

struct types {
    const struct inventory *inventory;
    VECTOR(struct type) table;
    struct word_map by_name;
    uint32_t *of; /* for each object id, an index into the table */
    struct lua_states *lua;
    struct java_heap *java; /* NULL unless the process is a JVM */
};

void types_assign(struct types *types, const struct inventory *inventory);
void types_free(struct types *types);

/* The type of that name, which is new if need be. */
uint32_t types_intern(struct types *types, const char *name, enum language language);

static inline struct type *types_of(const struct types *types, uint32_t id)
{
    return &types->table.items[types->of[id]];
}
