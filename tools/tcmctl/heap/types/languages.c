#include "tools/tcmctl/heap/types/languages.h"

#include <inttypes.h>

#define DECLARE(name) extern const struct language name##_language;
#define LIST(name) &name##_language,
LANGUAGE_TABLE(DECLARE)
static const struct language *const languages[] = {LANGUAGE_TABLE(LIST)};

struct assigner {
    struct types *types;
    uint32_t *untyped; /* for each size class */
};

static void inspect(const struct object *object, void *context)
{
    struct types *types = context;
    for (size_t i = 0; i < ARRAY_LENGTH(languages); i++)
        if (languages[i]->inspect)
            languages[i]->inspect(types->states[i], types, object);
}

static void count(const struct object *object, void *context)
{
    struct assigner *assigner = context;
    struct types *types = assigner->types;
    uint32_t *untyped = &assigner->untyped[object->span->class_id];
    if (types->of[object->id] == NO_TYPE && *untyped == NO_TYPE) {
        CLEANUP(cleanup_free) char *name = format_string("untyped %" PRIu64 " B", object->bytes);
        bool is_block = object->span->kind == SPAN_KIND_BLOCK;
        *untyped = types_intern(types, is_block ? "untyped block" : name, NULL);
    }
    if (types->of[object->id] == NO_TYPE)
        types->of[object->id] = *untyped;
    if (inventory_is_live(types->inventory, object->id)) {
        types_of(types, object->id)->object_count++;
        types_of(types, object->id)->bytes += object->bytes;
    }
}

void languages_assign(struct types *types, const struct inventory *inventory)
{
    *types = (struct types){
        .inventory = inventory,
        .of = array_new(inventory->id_count, sizeof *types->of),
        .states = array_new(ARRAY_LENGTH(languages), sizeof *types->states),
    };
    vector_push(types->table, (struct type){0});
    for (size_t i = 0; i < ARRAY_LENGTH(languages); i++)
        types->states[i] = array_new(1, languages[i]->state_bytes);

    inventory_visit(inventory, "Finding types", inspect, types);
    for (size_t i = 0; i < ARRAY_LENGTH(languages); i++)
        if (languages[i]->assign)
            languages[i]->assign(types->states[i], types);
    CLEANUP(cleanup_free) uint32_t *untyped = array_new(inventory->classes.count, sizeof *untyped);
    inventory_visit(inventory, "Counting types", count, &(struct assigner){types, untyped});
}

char *languages_detail(const struct types *types, const struct object *object)
{
    for (size_t i = 0; i < ARRAY_LENGTH(languages); i++)
        if (types_of(types, object->id)->language == languages[i] && languages[i]->detail)
            return languages[i]->detail(types->states[i], types, object);
    return NULL;
}

void languages_free(struct types *types)
{
    for (size_t i = 0; types->states && i < ARRAY_LENGTH(languages); i++) {
        languages[i]->release(types->states[i]);
        free(types->states[i]);
    }
    vector_for_each(type, types->table)
        free(type->name);
    free(types->table.items);
    free(types->of);
    free(types->managed.items);
    free(types->states);
    word_map_free(&types->by_name);
}
