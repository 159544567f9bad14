#include "tools/tcmctl/heap/names/declarations.h"

#include <dwarf.h>
#include <string.h>

enum {
    MAX_DEPTH = 64,
    POINTER_BYTES = 8,
};

static struct declaration *read_type_of(struct declarations *declarations, struct debug_info *info,
                                        Dwarf_Die *typed_entry, int depth);

static bool follow_type(Dwarf_Die *entry)
{
    Dwarf_Attribute type;
    return dwarf_formref_die(dwarf_attr_integrate(entry, DW_AT_type, &type), entry) != NULL;
}

/* False for void. */
static bool strip_qualifiers(Dwarf_Die *entry, Dwarf_Die *last_typedef)
{
    for (int depth = 0; depth < MAX_DEPTH && follow_type(entry); depth++) {
        int tag = dwarf_tag(entry);
        if (tag == DW_TAG_typedef)
            *last_typedef = *entry;
        else if (tag != DW_TAG_const_type && tag != DW_TAG_volatile_type &&
                 tag != DW_TAG_restrict_type && tag != DW_TAG_atomic_type)
            return true;
    }
    return false;
}

static void read_members(struct declarations *declarations, struct declaration *structure,
                         int depth)
{
    Dwarf_Die child;
    for (int end = dwarf_child(&structure->entry, &child); !end;
         end = dwarf_siblingof(&child, &child)) {
        Dwarf_Attribute location;
        Dwarf_Word offset;
        if ((dwarf_tag(&child) != DW_TAG_member && dwarf_tag(&child) != DW_TAG_inheritance) ||
            dwarf_formudata(dwarf_attr(&child, DW_AT_data_member_location, &location), &offset) !=
                0)
            continue;
        struct declaration *inner = read_type_of(declarations, structure->info, &child, depth + 1);
        struct member member = {offset, dwarf_diename(&child), inner};
        bool may_run_on = inner->kind == DECLARED_ARRAY && inner->bytes <= inner->inner->bytes &&
                          offset <= structure->bytes;
        structure->tail = may_run_on ? member : (struct member){0};
        if (inner->has_pointers && offset < structure->bytes &&
            inner->bytes <= structure->bytes - offset)
            vector_push(structure->members, member);
    }
    /* Only now, so that damaged information cannot make a structure contain itself. */
    structure->has_pointers = structure->members.count > 0;
}

static void read_entry(struct declarations *declarations, struct declaration *declaration,
                       int depth)
{
    Dwarf_Die *entry = &declaration->entry;
    int tag = dwarf_tag(entry);
    bool is_structure = tag == DW_TAG_structure_type || tag == DW_TAG_class_type;
    if (is_structure && dwarf_hasattr(entry, DW_AT_declaration) &&
        !debug_info_complete(declaration->info, entry))
        return;
    Dwarf_Word bytes;
    declaration->bytes = dwarf_aggregate_size(entry, &bytes) == 0 ? bytes : 0;
    if (tag == DW_TAG_pointer_type || tag == DW_TAG_reference_type) {
        declaration->kind = DECLARED_POINTER;
        declaration->bytes = POINTER_BYTES;
        declaration->has_pointers = true;
    } else if (tag == DW_TAG_array_type) {
        declaration->inner = read_type_of(declarations, declaration->info, entry, depth + 1);
        declaration->kind = DECLARED_ARRAY;
        declaration->has_pointers = declaration->inner->has_pointers;
    } else if (is_structure && declaration->bytes > 0) {
        declaration->kind = DECLARED_STRUCTURE;
        read_members(declarations, declaration, depth);
    }
}

static struct declaration *read_type_of(struct declarations *declarations, struct debug_info *info,
                                        Dwarf_Die *typed_entry, int depth)
{
    Dwarf_Die entry = *typed_entry, last_typedef = {0};
    bool is_known = depth < MAX_DEPTH && strip_qualifiers(&entry, &last_typedef);
    uint64_t *slot = word_map_at(&declarations->by_entry, is_known ? (uintptr_t)entry.addr : 0);
    if (*slot)
        return (struct declaration *)*slot;
    struct declaration *declaration = array_new(1, sizeof *declaration);
    *slot = (uintptr_t)declaration;
    vector_push(declarations->all, declaration);
    if (is_known) {
        declaration->info = info;
        declaration->entry = entry;
        read_entry(declarations, declaration, depth);
        declaration->named_entry =
            dwarf_diename(&entry) || !last_typedef.addr ? declaration->entry : last_typedef;
    }
    return declaration;
}

struct declaration *declarations_of(struct declarations *declarations, struct debug_info *info,
                                    Dwarf_Die *typed_entry)
{
    return read_type_of(declarations, info, typed_entry, 0);
}

struct declaration *declarations_target(struct declarations *declarations,
                                        struct declaration *pointer)
{
    if (!pointer->inner)
        pointer->inner = declarations_of(declarations, pointer->info, &pointer->entry);
    return pointer->inner;
}

char *declarations_name(struct declarations *declarations, struct declaration *declaration)
{
    bool is_pointer = declaration->kind == DECLARED_POINTER;
    if (is_pointer)
        declaration = declarations_target(declarations, declaration);
    Dwarf_Die *entry = &declaration->named_entry;
    CLEANUP(cleanup_free) char *name = entry->addr ? debug_info_full_name(entry) : NULL;
    if (!name || strncmp(name, "std::_", strlen("std::_")) == 0 ||
        strncmp(name, "__gnu_cxx::", strlen("__gnu_cxx::")) == 0)
        return NULL;
    bool has_tag = dwarf_tag(entry) == DW_TAG_structure_type && debug_info_is_in_c(entry);
    return format_string("%s%s%s", has_tag ? "struct " : "", name, is_pointer ? " *" : "");
}

void declarations_free(struct declarations *declarations)
{
    vector_for_each(declaration, declarations->all) {
        free((*declaration)->members.items);
        free(*declaration);
    }
    free(declarations->all.items);
    word_map_free(&declarations->by_entry);
}
