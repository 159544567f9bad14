/* Types from debug information: a global gives its type to what it points to, and that to what its
 * members point to. A pointer may be stale or cast, so the type must fit the object: in its size,
 * and in having pointers where it says. */
#pragma once

#include "tools/tcmctl/heap/model/stacks.h"
#include "tools/tcmctl/heap/types/types.h"

void declared_assign(struct types *types, const struct stacks *stacks);
