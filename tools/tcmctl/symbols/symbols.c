#include "tools/tcmctl/symbols/symbols.h"

#include "tools/tcmctl/base/containers.h"
#include "tools/tcmctl/symbols/debug_info.h"
#include "tools/tcmctl/symbols/search.h"

#include <elfutils/libdwelf.h>
#include <gelf.h>
#include <string.h>

struct symbols {
    struct search search;
    struct elf_file file;
    struct elf_file debug_file;
    struct elf_file shared_debug_file; /* what dwz has moved out of several others */
    VECTOR(struct symbol) sorted;
    bool has_sought_debug_info;
    Dwarf *dwarf;
    Dwarf *shared_dwarf;
    struct debug_info *debug_info;
};

int symbols_open_file(const struct mapped_file *mapped)
{
    CLEANUP(search_end) struct search search;
    CLEANUP(search_close_file) struct elf_file file;
    search_begin(&search, mapped, &file);
    return file.elf ? dup(file.fd) : -1;
}

static void add_table(struct symbols *symbols, Elf *elf, Elf_Scn *section, size_t names_index)
{
    Elf_Data *data = elf_getdata(section, NULL);
    size_t count = data ? data->d_size / gelf_fsize(elf, ELF_T_SYM, 1, EV_CURRENT) : 0;
    GElf_Sym entry;
    for (size_t i = 0; i < count && gelf_getsym(data, (int)i, &entry); i++) {
        int type = GELF_ST_TYPE(entry.st_info);
        const char *name = elf_strptr(elf, names_index, entry.st_name);
        if ((type == STT_FUNC || type == STT_GNU_IFUNC || type == STT_OBJECT) &&
            entry.st_shndx != SHN_UNDEF && entry.st_size > 0 && name && *name)
            vector_push(symbols->sorted, (struct symbol){entry.st_value, entry.st_size, name});
    }
}

static void add_tables(struct symbols *symbols, Elf *elf)
{
    GElf_Shdr header;
    for (Elf_Scn *section = NULL; elf && (section = elf_nextscn(elf, section));)
        if (gelf_getshdr(section, &header) &&
            (header.sh_type == SHT_SYMTAB || header.sh_type == SHT_DYNSYM))
            add_table(symbols, elf, section, header.sh_link);
}

/* Of several names for one address, the plainest comes last: "strdup" after "__GI___strdup". */
static int compare_symbols(const void *left_pointer, const void *right_pointer)
{
    const struct symbol *left = left_pointer;
    const struct symbol *right = right_pointer;
    int order = COMPARE(left->address, right->address)
                    ?: (int)strspn(right->name, "_") - (int)strspn(left->name, "_");
    return order ?: strcmp(right->name, left->name);
}

static bool has_debug_info(Elf *elf)
{
    size_t names_index;
    GElf_Shdr header;
    if (!elf || elf_getshdrstrndx(elf, &names_index) != 0)
        return false;
    for (Elf_Scn *section = NULL; (section = elf_nextscn(elf, section));)
        if (gelf_getshdr(section, &header) &&
            strcmp(elf_strptr(elf, names_index, header.sh_name) ?: "", ".debug_info") == 0)
            return true;
    return false;
}

struct symbols *symbols_load(const struct mapped_file *mapped)
{
    struct symbols *symbols = must(calloc(1, sizeof *symbols));
    struct elf_file *file = &symbols->file, *debug = &symbols->debug_file;
    search_begin(&symbols->search, mapped, file);
    const char *id = file->elf ? file->build_id : mapped->build_id ?: "";
    if (!has_debug_info(file->elf) && !search_debug_by_id(&symbols->search, id, debug) &&
        !search_debug_by_link(&symbols->search, file, id, debug))
        search_debug_remotely(id, debug);
    if (!file->elf && !debug->elf) {
        symbols_free(symbols);
        return NULL;
    }
    add_tables(symbols, file->elf);
    add_tables(symbols, debug->elf);
    vector_sort(symbols->sorted, compare_symbols);
    return symbols;
}

void symbols_free(struct symbols *symbols)
{
    if (!symbols)
        return;
    debug_info_free(symbols->debug_info);
    dwarf_end(symbols->dwarf);
    dwarf_end(symbols->shared_dwarf);
    search_close_file(&symbols->file);
    search_close_file(&symbols->debug_file);
    search_close_file(&symbols->shared_debug_file);
    search_end(&symbols->search);
    free(symbols->sorted.items);
    free(symbols);
}

/* Left to itself, libdw would open whatever the link names, and not in the process's root. */
static bool attach_shared_debug_file(struct symbols *symbols)
{
    const char *link;
    const void *id;
    ssize_t id_bytes = dwelf_dwarf_gnu_debugaltlink(symbols->dwarf, &link, &id);
    if (id_bytes <= 0)
        return id_bytes == 0;
    char text[2 * MAX_BUILD_ID_BYTES + 1];
    mapped_file_spell_build_id(text, id, (size_t)id_bytes);
    const struct search *search = &symbols->search;
    CLEANUP(cleanup_free)
    char *path =
        format_string("%.*s%s", *link == '/' ? 0 : (int)(basename(search->path) - search->path),
                      search->path, link);
    struct elf_file *shared = &symbols->shared_debug_file;
    if (search_debug_by_id(search, text, shared) || search_debug_at(search, path, text, shared) ||
        search_debug_remotely(text, shared))
        symbols->shared_dwarf = dwarf_begin_elf(shared->elf, DWARF_C_READ, NULL);
    dwarf_setalt(symbols->dwarf, symbols->shared_dwarf);
    return symbols->shared_dwarf != NULL;
}

struct debug_info *symbols_debug_info(struct symbols *symbols)
{
    Elf *elf = symbols->debug_file.elf ?: symbols->file.elf;
    if (!symbols->has_sought_debug_info && has_debug_info(elf) &&
        (symbols->dwarf = dwarf_begin_elf(elf, DWARF_C_READ, NULL)) &&
        attach_shared_debug_file(symbols))
        symbols->debug_info = debug_info_new(symbols->dwarf);
    symbols->has_sought_debug_info = true;
    return symbols->debug_info;
}

const struct symbol *symbols_find(const struct symbols *symbols, uint64_t address)
{
    size_t below_count = vector_count_up_to(symbols->sorted, address);
    const struct symbol *symbol = below_count ? &symbols->sorted.items[below_count - 1] : NULL;
    return symbol && address - symbol->address < symbol->bytes ? symbol : NULL;
}

bool symbols_address_of_offset(const struct symbols *symbols, uint64_t offset, uint64_t *address)
{
    GElf_Phdr segment;
    for (int i = 0; gelf_getphdr(symbols->file.elf, i, &segment); i++) {
        if (segment.p_type == PT_LOAD && offset - segment.p_offset < segment.p_filesz) {
            *address = segment.p_vaddr + (offset - segment.p_offset);
            return true;
        }
    }
    return false;
}

const char *symbols_build_id(const struct symbols *symbols)
{
    return symbols->file.elf ? symbols->file.build_id : symbols->debug_file.build_id;
}
