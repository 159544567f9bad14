#include "tools/tcmctl/heap/types/types.h"

uint32_t types_intern(struct types *types, const char *name, const struct language *language)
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
