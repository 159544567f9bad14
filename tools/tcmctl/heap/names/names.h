/* Names the objects that no language has a type for, from the best evidence that the heap itself
 * has: debug information, then an owner, then the contents, and last the size alone. */
#pragma once

#include "tools/tcmctl/heap/model/stacks.h"
#include "tools/tcmctl/heap/types/types.h"

void names_assign(struct types *types, const struct stacks *stacks);

/* Gives the objects that have no type the name of their size, and no better. */
void names_assign_sizes(struct types *types);

/* Counts each type's objects, picks an example, and sees what they hold. */
void names_count(struct types *types);
