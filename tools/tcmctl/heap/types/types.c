#include "tools/tcmctl/heap/types/types.h"

#include "tools/tcmctl/heap/types/cxx.h"
#include "tools/tcmctl/heap/types/java.h"
#include "tools/tcmctl/heap/types/lua.h"

#include <inttypes.h>

struct assigner {
    struct types *types;
    struct cxx_cache cxx;
    uint32_t *untyped; /* for each size class */
};

uint32_t types_intern(struct types *types, const char *name, enum language language)
{
    for (uint64_t key = hash_bytes(name, strlen(name));; key++) {
        uint64_t *type = word_map_at(&types->by_name, key);
        if (*type == NO_TYPE) {
            *type = types->table.count;
            vector_push(types->table, (struct type){must(strdup(name)), .language = language});
        }
        if (strcmp(types->table.items[*type].name, name) == 0)
            return (uint32_t)*type;
    }
}

static void inspect(const struct object *object, void *context)
{
    struct assigner *assigner = context;
    struct types *types = assigner->types;
    types->of[object->id] = cxx_type_of(&assigner->cxx, types, object);
    lua_consider(types->lua, types->inventory, object);
}

static void name_by_holder(struct types *types)
{
    vector_for_each(hold, types->java->holds) {
        const char *class = types->java->classes.items[hold->class_index].name;
        const struct type *type = types_of(types, hold->target_id);
        /* A buffer says more than the nested class that will free it. */
        if (type->language == LANGUAGE_NONE ||
            (type->language == LANGUAGE_JAVA && strchr(type->name, '$'))) {
            CLEANUP(cleanup_free) char *name = format_string("native memory of %s", class);
            types->of[hold->target_id] = types_intern(types, name, LANGUAGE_JAVA);
        }
    }
}

static void count(const struct object *object, void *context)
{
    struct assigner *assigner = context;
    struct types *types = assigner->types;
    uint32_t *untyped = &assigner->untyped[object->span->class_id];
    if (types->of[object->id] == NO_TYPE && *untyped == NO_TYPE) {
        CLEANUP(cleanup_free) char *name = format_string("untyped %" PRIu64 " B", object->bytes);
        bool is_block = object->span->kind == SPAN_KIND_BLOCK;
        *untyped = types_intern(types, is_block ? "untyped block" : name, LANGUAGE_NONE);
    }
    if (types->of[object->id] == NO_TYPE)
        types->of[object->id] = *untyped;
    if (inventory_is_live(types->inventory, object->id)) {
        types_of(types, object->id)->object_count++;
        types_of(types, object->id)->bytes += object->bytes;
    }
}

void types_assign(struct types *types, const struct inventory *inventory)
{
    *types = (struct types){
        .inventory = inventory,
        .of = array_new(inventory->id_count, sizeof *types->of),
        .lua = lua_new(),
    };
    vector_push(types->table, (struct type){0});
    CLEANUP(cleanup_free) uint32_t *untyped = array_new(inventory->classes.count, sizeof *untyped);
    struct assigner assigner = {.types = types, .untyped = untyped};

    inventory_visit(inventory, "Finding types", inspect, &assigner);
    cxx_cache_free(&assigner.cxx);
    lua_assign_types(types->lua, types);
    if ((types->java = java_read_heap(inventory)))
        name_by_holder(types);
    inventory_visit(inventory, "Counting types", count, &assigner);
}

void types_free(struct types *types)
{
    vector_for_each(type, types->table)
        free(type->name);
    free(types->table.items);
    free(types->of);
    word_map_free(&types->by_name);
    lua_free(types->lua);
    java_free(types->java);
}
