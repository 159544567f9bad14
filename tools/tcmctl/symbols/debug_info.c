#include "tools/tcmctl/symbols/debug_info.h"

#include "tools/tcmctl/base/containers.h"
#include "tools/tcmctl/symbols/demangle.h"

#include <dwarf.h>
#include <string.h>

enum {
    MAX_NESTING = 64,
    MAX_RANGE_COUNT = 1 << 20,
};

/* The addresses of a unit, a function or a variable. */
struct extent {
    uint64_t start;
    uint64_t end;
    Dwarf_Die entry;
};

struct extents {
    VECTOR(struct extent) all;
};

struct definition {
    Dwarf_Die entry;
    bool is_ambiguous; /* another of its name has another size */
};

struct debug_info {
    Dwarf *dwarf;
    struct extents units;
    VECTOR(struct extents) functions;   /* of each unit that has been asked about */
    struct word_map functions_of_units; /* an index plus one */

    bool has_data_index;
    struct extents variables;
    VECTOR(struct definition) definitions;
    struct word_map definitions_by_name; /* an index plus one */
};

static void add_extents(struct extents *extents, Dwarf_Die *entry)
{
    Dwarf_Addr base, start, end;
    ptrdiff_t next = 0;
    for (int i = 0;
         i < MAX_RANGE_COUNT && (next = dwarf_ranges(entry, next, &base, &start, &end)) > 0; i++)
        /* The linker leaves the code that it has discarded at 0. */
        if (start > 1 && end > start)
            vector_push(extents->all, (struct extent){start, end, *entry});
}

static struct extent *extent_below(const struct extents *extents, uint64_t address)
{
    size_t count = vector_count_up_to(extents->all, address);
    return count ? &extents->all.items[count - 1] : NULL;
}

/* clang writes no table of the units' addresses. */
struct debug_info *debug_info_new(Dwarf *dwarf)
{
    struct debug_info *info = array_new(1, sizeof *info);
    info->dwarf = dwarf;
    Dwarf_Die entry;
    for (Dwarf_CU *unit = NULL; dwarf_get_units(dwarf, unit, &unit, NULL, NULL, &entry, NULL) == 0;)
        if (entry.addr)
            add_extents(&info->units, &entry);
    vector_sort_by_key(info->units.all);
    return info;
}

void debug_info_free(struct debug_info *info)
{
    if (!info)
        return;
    vector_for_each(functions, info->functions)
        free(functions->all.items);
    free(info->functions.items);
    free(info->units.all.items);
    free(info->variables.all.items);
    free(info->definitions.items);
    word_map_free(&info->functions_of_units);
    word_map_free(&info->definitions_by_name);
    free(info);
}

static void add_functions(struct extents *functions, Dwarf_Die *parent, int depth)
{
    Dwarf_Die child;
    for (int end = dwarf_child(parent, &child); !end; end = dwarf_siblingof(&child, &child)) {
        if (dwarf_tag(&child) == DW_TAG_subprogram)
            add_extents(functions, &child);
        if (depth < MAX_NESTING && dwarf_tag(&child) != DW_TAG_inlined_subroutine)
            add_functions(functions, &child, depth + 1);
    }
}

static const struct extents *functions_of(struct debug_info *info, Dwarf_Die *unit)
{
    uint64_t *index = word_map_at(&info->functions_of_units, (uintptr_t)unit->addr);
    if (*index == 0) {
        struct extents functions = {0};
        add_functions(&functions, unit, 0);
        vector_sort_by_key(functions.all);
        vector_push(info->functions, functions);
        *index = info->functions.count;
    }
    return &info->functions.items[*index - 1];
}

/* Moves to the inlined call within it that holds the address. False if there is none. */
static bool enter_inlined_call(Dwarf_Die *scope, uint64_t address)
{
    Dwarf_Die child;
    for (int status = dwarf_child(scope, &child); status == 0;) {
        int tag = dwarf_tag(&child);
        bool holds = (tag == DW_TAG_inlined_subroutine || tag == DW_TAG_lexical_block) &&
                     dwarf_haspc(&child, address) > 0;
        if (holds && tag == DW_TAG_inlined_subroutine) {
            *scope = child;
            return true;
        }
        status = holds ? dwarf_child(&child, &child) : dwarf_siblingof(&child, &child);
    }
    return false;
}

/* Entries have no link to their parent, but lie in preorder. Returns how many lead from the unit
 * down to the entry, which is the last of them. */
static size_t find_lineage(Dwarf_Die *entry, Dwarf_Die lineage[MAX_NESTING])
{
    Dwarf_Die scope = *entry, child;
    size_t count = 0;
    for (dwarf_diecu(entry, &scope, NULL, NULL); count < MAX_NESTING; scope = lineage[count++]) {
        lineage[count].addr = NULL;
        for (int end = dwarf_child(&scope, &child); !end; end = dwarf_siblingof(&child, &child)) {
            if (child.addr > entry->addr)
                break;
            lineage[count] = child;
        }
        if (lineage[count].addr == entry->addr)
            return count + 1;
        if (!lineage[count].addr)
            break;
    }
    lineage[0] = *entry;
    return 1;
}

bool debug_info_is_in_c(Dwarf_Die *entry)
{
    Dwarf_Die unit;
    int language = dwarf_srclang(dwarf_diecu(entry, &unit, NULL, NULL));
    return language == DW_LANG_C89 || language == DW_LANG_C99 || language == DW_LANG_C11;
}

static const char *linkage_name(Dwarf_Die *entry)
{
    Dwarf_Attribute name;
    return dwarf_formstring(dwarf_attr_integrate(entry, DW_AT_linkage_name, &name));
}

char *debug_info_full_name(Dwarf_Die *entry)
{
    if (linkage_name(entry) &&
        (dwarf_tag(entry) == DW_TAG_subprogram || dwarf_tag(entry) == DW_TAG_inlined_subroutine))
        return demangle_symbol(linkage_name(entry));
    if (!dwarf_diename(entry) || debug_info_is_in_c(entry))
        return dwarf_diename(entry) ? must(strdup(dwarf_diename(entry))) : NULL;

    /* It is the declaration that lies in the scope. */
    Dwarf_Attribute link;
    Dwarf_Die declared = *entry, lineage[MAX_NESTING];
    dwarf_formref_die(dwarf_attr(&declared, DW_AT_abstract_origin, &link), &declared);
    dwarf_formref_die(dwarf_attr(&declared, DW_AT_specification, &link), &declared);
    char *name = must(strdup(dwarf_diename(entry)));
    for (size_t i = find_lineage(&declared, lineage) - 1; i-- > 0;) {
        CLEANUP(cleanup_free)
        char *known = linkage_name(&lineage[i]) ? demangle_symbol(linkage_name(&lineage[i])) : NULL;
        const char *scope = known ?: dwarf_diename(&lineage[i]);
        if (!scope && dwarf_tag(&lineage[i]) != DW_TAG_namespace)
            continue;
        CLEANUP(cleanup_free) char *inner = name;
        name = format_string("%s::%s", scope ?: "(anonymous namespace)", inner);
        if (known)
            break;
    }
    return name;
}

static void read_call_site(Dwarf_Die *unit, Dwarf_Die *call, struct source_frame *caller)
{
    Dwarf_Attribute attribute;
    Dwarf_Word file, line = 0;
    Dwarf_Files *files;
    if (dwarf_formudata(dwarf_attr(call, DW_AT_call_file, &attribute), &file) == 0 &&
        dwarf_getsrcfiles(unit, &files, NULL) == 0)
        caller->file = dwarf_filesrc(files, file, NULL, NULL);
    dwarf_formudata(dwarf_attr(call, DW_AT_call_line, &attribute), &line);
    caller->line = (uint32_t)line;
}

size_t debug_info_frames(struct debug_info *info, uint64_t address,
                         struct source_frame frames[MAX_INLINE_DEPTH])
{
    frames[0] = (struct source_frame){0};
    struct extent *unit = extent_below(&info->units, address);
    if (!unit || address >= unit->end)
        return 1;
    const struct extent *function = extent_below(functions_of(info, &unit->entry), address);
    size_t count = 1;
    if (function && address < function->end) {
        Dwarf_Die scope = function->entry;
        frames[0].function = debug_info_full_name(&scope);
        for (; count < MAX_INLINE_DEPTH && enter_inlined_call(&scope, address); count++) {
            read_call_site(&unit->entry, &scope, &frames[0]);
            memmove(frames + 1, frames, count * sizeof *frames);
            frames[0] = (struct source_frame){.function = debug_info_full_name(&scope)};
        }
    }
    Dwarf_Line *row = dwarf_getsrc_die(&unit->entry, address);
    int line;
    if (row && dwarf_lineno(row, &line) == 0) {
        frames[0].file = dwarf_linesrc(row, NULL, NULL);
        frames[0].line = (uint32_t)line;
    }
    return count;
}

static void add_variable(struct debug_info *info, Dwarf_Die *variable)
{
    Dwarf_Attribute location, indirect;
    Dwarf_Op *steps;
    size_t count;
    if (!dwarf_attr(variable, DW_AT_location, &location) ||
        dwarf_getlocation(&location, &steps, &count) != 0 || count != 1)
        return;
    Dwarf_Addr start = steps->atom == DW_OP_addr ? steps->number : 0;
    if (steps->atom == DW_OP_addrx && dwarf_getlocation_attr(&location, steps, &indirect) == 0)
        dwarf_formaddr(&indirect, &start);
    if (start > 1)
        vector_push(info->variables.all, (struct extent){start, .entry = *variable});
}

/* The key under which a structure's declarations and definitions meet. */
static uint64_t key_within(uint64_t scope_key, Dwarf_Die *entry)
{
    const char *name = dwarf_diename(entry) ?: "";
    return scope_key * 31 + hash_bytes(name, strlen(name));
}

static void add_definition(struct debug_info *info, Dwarf_Die *entry, uint64_t key)
{
    uint64_t *index = word_map_at(&info->definitions_by_name, key);
    if (*index == 0) {
        vector_push(info->definitions, (struct definition){.entry = *entry});
        *index = info->definitions.count;
    }
    struct definition *known = &info->definitions.items[*index - 1];
    known->is_ambiguous |= dwarf_bytesize(&known->entry) != dwarf_bytesize(entry);
}

static void index_data(struct debug_info *info, Dwarf_Die *parent, uint64_t key, int depth)
{
    Dwarf_Die child;
    for (int end = dwarf_child(parent, &child); !end; end = dwarf_siblingof(&child, &child)) {
        int tag = dwarf_tag(&child);
        bool is_structure = tag == DW_TAG_structure_type || tag == DW_TAG_class_type;
        if (tag == DW_TAG_variable)
            add_variable(info, &child);
        if (depth == MAX_NESTING || dwarf_hasattr(&child, DW_AT_declaration))
            continue;
        if (is_structure)
            add_definition(info, &child, key_within(key, &child));
        if (is_structure || tag == DW_TAG_namespace || tag == DW_TAG_subprogram ||
            tag == DW_TAG_lexical_block)
            index_data(info, &child, key_within(key, &child), depth + 1);
    }
}

static void need_data_index(struct debug_info *info)
{
    if (info->has_data_index)
        return;
    info->has_data_index = true;
    Dwarf *const files[] = {info->dwarf, dwarf_getalt(info->dwarf)};
    Dwarf_Die entry;
    for (size_t i = 0; i < ARRAY_LENGTH(files) && files[i]; i++)
        for (Dwarf_CU *unit = NULL;
             dwarf_get_units(files[i], unit, &unit, NULL, NULL, &entry, NULL) == 0;)
            if (entry.addr)
                index_data(info, &entry, 0, 0);
    vector_sort_by_key(info->variables.all);
}

bool debug_info_variable(struct debug_info *info, uint64_t address, Dwarf_Die *variable,
                         uint64_t *start)
{
    need_data_index(info);
    const struct extent *found = extent_below(&info->variables, address);
    if (found) {
        *variable = found->entry;
        *start = found->start;
    }
    return found != NULL;
}

bool debug_info_complete(struct debug_info *info, Dwarf_Die *type)
{
    need_data_index(info);
    Dwarf_Die lineage[MAX_NESTING];
    uint64_t key = 0;
    for (size_t i = 0, count = find_lineage(type, lineage); i < count; i++)
        key = key_within(key, &lineage[i]);
    size_t index = word_map_get(&info->definitions_by_name, key);
    if (index == 0 || info->definitions.items[index - 1].is_ambiguous)
        return false;
    *type = info->definitions.items[index - 1].entry;
    return true;
}
