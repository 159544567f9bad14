#include "tools/tcmctl/heap/types/languages.h"

#define DECLARE(name) extern const struct language name##_language;
#define LIST(name) &name##_language,
LANGUAGE_TABLE(DECLARE)
static const struct language *const languages[] = {LANGUAGE_TABLE(LIST)};

static void inspect(const struct object *object, void *context)
{
    struct types *types = context;
    for (size_t i = 0; i < ARRAY_LENGTH(languages); i++)
        if (languages[i]->inspect)
            languages[i]->inspect(types->states[i], types, object);
}

void languages_assign(struct types *types, const struct inventory *inventory)
{
    *types = (struct types){
        .inventory = inventory,
        .of = array_new(inventory->id_count, sizeof *types->of),
        .states = array_new(ARRAY_LENGTH(languages), sizeof *types->states),
    };
    vector_push(types->table, (struct type){0});
    for (size_t i = 0; i < ARRAY_LENGTH(languages); i++) {
        types->states[i] = array_new(1, languages[i]->state_bytes);
        if (languages[i]->begin)
            languages[i]->begin(types->states[i], types);
    }

    inventory_visit(inventory, "Finding types", inspect, types);
    for (size_t i = 0; i < ARRAY_LENGTH(languages); i++)
        if (languages[i]->assign)
            languages[i]->assign(types->states[i], types);
    vector_sort_by_key(types->variables);
}

char *languages_detail(const struct types *types, const struct object *object)
{
    for (size_t i = 0; i < ARRAY_LENGTH(languages); i++)
        if (types_of(types, object->id)->language == languages[i] && languages[i]->detail)
            return languages[i]->detail(types->states[i], types, object);
    size_t count = vector_count_up_to(types->variables, object->id);
    const struct variable *variable = count ? &types->variables.items[count - 1] : NULL;
    return variable && variable->id == object->id ? must(strdup(variable->name)) : NULL;
}

bool languages_read_text(const struct types *types, const struct object *object, char *buffer,
                         size_t capacity)
{
    for (size_t i = 0; i < ARRAY_LENGTH(languages); i++)
        if (types_of(types, object->id)->language == languages[i] && languages[i]->read_text)
            return languages[i]->read_text(types->states[i], types, object, buffer, capacity);
    return false;
}

void languages_free(struct types *types)
{
    for (size_t i = 0; types->states && i < ARRAY_LENGTH(languages); i++) {
        languages[i]->release(types->states[i]);
        free(types->states[i]);
    }
    vector_for_each(type, types->table) {
        free(type->name);
        free(type->arrays.items);
    }
    vector_for_each(variable, types->variables)
        free(variable->name);
    free(types->variables.items);
    word_map_free(&types->member_names);
    word_map_free(&types->filled_bytes);
    free(types->table.items);
    free(types->of);
    free(types->managed.items);
    free(types->states);
    word_map_free(&types->by_name);
}
