/* The types that debug information declares, reduced to what leads somewhere: their pointers. */
#pragma once

#include "tools/tcmctl/base/containers.h"
#include "tools/tcmctl/symbols/debug_info.h"

enum declaration_kind {
    DECLARED_OTHER, /* numbers, unions and void, of which nothing can be told */
    DECLARED_POINTER,
    DECLARED_ARRAY,
    DECLARED_STRUCTURE,
};

struct member {
    uint64_t offset;
    const char *name; /* NULL for a base class */
    struct declaration *declaration;
};

struct declaration {
    enum declaration_kind kind;
    uint64_t bytes;
    bool has_pointers;
    VECTOR(struct member) members; /* of a structure: those with pointers in them */
    struct member tail;            /* its last member, if that is an array that may run on */
    struct declaration *inner;     /* an array's element; for a pointer, see declarations_target */

    struct debug_info *info;
    Dwarf_Die entry;
    Dwarf_Die named_entry; /* its typedef, if it has no name of its own */
    uint32_t types[2];     /* for the user's cache: alone, and as an array */
};

struct declarations {
    VECTOR(struct declaration *) all;
    struct word_map by_entry;
};

/* Of a variable or a member. Never NULL. */
struct declaration *declarations_of(struct declarations *declarations, struct debug_info *info,
                                    Dwarf_Die *typed_entry);

/* What a pointer points to. Never NULL. */
struct declaration *declarations_target(struct declarations *declarations,
                                        struct declaration *pointer);

/* "struct session", "ns::Class" or "struct session *", for the caller to free. NULL for what is
 * nameless, or is the inside of the C++ library. */
char *declarations_name(struct declarations *declarations, struct declaration *declaration);

void declarations_free(struct declarations *declarations);
