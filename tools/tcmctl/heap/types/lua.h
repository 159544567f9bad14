/* The objects of PUC Lua 5.1 to 5.4. An interpreter is known by the shape of its state, not by a
 * library's name, and its objects by its collector's own lists, not by their bytes. */
#pragma once

#include "tools/tcmctl/heap/types/types.h"

struct lua_states *lua_new(void);
void lua_free(struct lua_states *states);

/* Notes the object if it is an interpreter's state. */
void lua_consider(struct lua_states *states, const struct inventory *inventory,
                  const struct object *object);

void lua_assign_types(struct lua_states *states, struct types *types);

/* A string's first bytes or a function's file and line, for the caller to free; else NULL. */
char *lua_detail(const struct types *types, const struct object *object);
