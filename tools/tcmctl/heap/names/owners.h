/* Names the objects that have no type after what owns them.
 *
 * An owner is a global, or a member of a type. What it points to is "of" it, and whatever else is
 * reached from there is "under" it. Where several could own an object, the likeliest comes first: a
 * container, a member that points to such objects in most instances, a global, and last a member
 * that seldom does or a pointer into the object's middle, as those may be stale. */
#pragma once

#include "tools/tcmctl/heap/model/stacks.h"
#include "tools/tcmctl/heap/types/types.h"

/* The types must have been counted. What has no owner is named by its shape, if it has one. */
void owners_assign(struct types *types, const struct stacks *stacks);
