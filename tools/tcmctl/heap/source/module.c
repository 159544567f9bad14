#include "tools/tcmctl/heap/source/module.h"

#include "tools/tcmctl/symbols/demangle.h"

#include <elf.h>
#include <inttypes.h>
#include <sys/mman.h>

enum {
    MAX_DYNAMIC_ENTRIES = 1024,
    MAX_HASH_CHAIN = 1024,
};

static void add_segment(struct module *module, const Elf64_Phdr *segment)
{
    if (segment->p_type == PT_LOAD && module->end == 0) {
        module->bias = module->start - (segment->p_vaddr - segment->p_offset);
        module->fixed_header_bytes = MIN(segment->p_filesz, IMAGE_PAGE_BYTES);
    }
    if (segment->p_type == PT_LOAD)
        module->end = MAX(module->end, module->bias + segment->p_vaddr + segment->p_memsz);
    else if (segment->p_type == PT_DYNAMIC)
        module->dynamic = module->bias + segment->p_vaddr;
    else if (segment->p_type == PT_TLS)
        module->tls_bytes = segment->p_memsz + segment->p_align;
}

/* Linkers put the notes in the first page, which every core dump holds. */
static void find_build_id(struct module *module, const uint8_t *page, const Elf64_Phdr *segment)
{
    if (!fits_within(segment->p_offset, segment->p_filesz, IMAGE_PAGE_BYTES))
        return;
    const uint8_t *notes = page + segment->p_offset;
    uint64_t step = segment->p_align == 8 ? 8 : 4;
    for (uint64_t at = 0; at + sizeof(Elf64_Nhdr) <= segment->p_filesz;) {
        Elf64_Nhdr header;
        memcpy(&header, notes + at, sizeof header);
        const uint8_t *name = notes + at + sizeof header;
        at = round_up(at + sizeof header + header.n_namesz, step);
        if (header.n_type == NT_GNU_BUILD_ID && header.n_namesz == sizeof ELF_NOTE_GNU &&
            fits_within(at, header.n_descsz, segment->p_filesz) &&
            memcmp(name, ELF_NOTE_GNU, sizeof ELF_NOTE_GNU) == 0)
            mapped_file_spell_build_id(module->build_id, notes + at, header.n_descsz);
        at = round_up(at + header.n_descsz, step);
    }
}

static struct module *read_header(struct image *image, const struct region *region)
{
    const uint8_t *page = image_bytes(image, region->start, IMAGE_PAGE_BYTES);
    if (!page || memcmp(page, ELFMAG, SELFMAG) != 0)
        return NULL;
    Elf64_Ehdr header;
    memcpy(&header, page, sizeof header);
    if (!fits_within(header.e_phoff, header.e_phnum * sizeof(Elf64_Phdr), IMAGE_PAGE_BYTES))
        return NULL;

    struct module *module = array_new(1, sizeof *module);
    *module = (struct module){.path = region->path ? region->path : "?",
                              .start = region->start,
                              .first_region_end = region->end};
    module->plain_path = mapped_file_plain_path(module->path);
    for (size_t i = 0; i < header.e_phnum; i++) {
        Elf64_Phdr segment;
        memcpy(&segment, page + header.e_phoff + i * sizeof segment, sizeof segment);
        add_segment(module, &segment);
        if (segment.p_type == PT_NOTE)
            find_build_id(module, page, &segment);
    }
    vector_push(image->modules, module);
    return module;
}

void module_find_all(struct image *image)
{
    struct module *current = NULL;
    vector_for_each(region, image->regions) {
        /* A small file's data can be mapped from its first page as well. */
        bool continues = current && region->start < current->end &&
                         (!region->path || strcmp(region->path, current->path) == 0);
        bool may_begin = region->path ? region->path_offset == 0 : image->paths.count == 0;
        if (!continues)
            current = may_begin && !region->is_shared ? read_header(image, region) : NULL;
        region->module = current;
    }
}

void module_free_all(struct image *image)
{
    vector_for_each(entry, image->modules) {
        struct module *module = *entry;
        if (module->file)
            munmap(module->file, module->file_bytes);
        symbols_free(module->symbols);
        free(module->plain_path);
        free(module);
    }
    free(image->modules.items);
}

struct module *module_at(struct image *image, uint64_t address)
{
    const struct region *region = image_region_at(image, address);
    return region && region->module && address < region->module->end ? region->module : NULL;
}

const char *module_name(const struct module *module)
{
    return basename(module->plain_path);
}

struct comparison {
    const uint8_t *loaded; /* the module's first page, or NULL */
    size_t bytes;
    bool has_seen_a_file;
};

/* The first page holds the program headers and the build ID. Only the ELF header is left out, as
 * strip changes it. */
static bool has_same_headers(int fd, bool is_vouched_for, void *context)
{
    (void)is_vouched_for;
    struct comparison *wanted = context;
    wanted->has_seen_a_file = true;
    uint8_t page[IMAGE_PAGE_BYTES];
    size_t skipped = sizeof(Elf64_Ehdr), bytes = wanted->bytes;
    return wanted->loaded && bytes >= skipped + sizeof(Elf64_Phdr) &&
           pread(fd, page, bytes, 0) == (ssize_t)bytes && memcmp(page, ELFMAG, SELFMAG) == 0 &&
           memcmp(wanted->loaded + skipped, page + skipped, bytes - skipped) == 0;
}

/* libelf wants a file to itself. */
static int open_kept_file(const struct image *image, const struct module *module)
{
    size_t bytes = module->kept.end - module->kept.start;
    CLEANUP(cleanup_close) int fd = bytes ? memfd_create("module", MFD_CLOEXEC) : -1;
    return fd >= 0 && write(fd, image->file + module->kept.start, bytes) == (ssize_t)bytes
               ? take_fd(&fd)
               : -1;
}

static struct mapped_file file_of(struct image *image, const struct module *module,
                                  struct comparison *wanted)
{
    *wanted = (struct comparison){image_bytes(image, module->start, IMAGE_PAGE_BYTES),
                                  .bytes = module->fixed_header_bytes};
    return (struct mapped_file){
        .pid = image->live_thread_id,
        .start = module->start,
        .end = module->first_region_end,
        .path = module->path,
        .sysroot = image->sysroot,
        .is_same = has_same_headers,
        .context = wanted,
        .build_id = module->build_id,
    };
}

bool module_is_at_its_path(struct image *image, const struct module *module)
{
    struct comparison wanted;
    file_of(image, module, &wanted);
    CLEANUP(cleanup_close)
    int fd = symbols_open_file(&(struct mapped_file){
        .path = module->path, .is_same = has_same_headers, .context = &wanted});
    return fd >= 0;
}

bool module_map_file(struct image *image, struct module *module)
{
    if (module->was_sought || module->path[0] != '/')
        return module->file != NULL;
    module->was_sought = true;

    struct comparison wanted;
    struct mapped_file mapped = file_of(image, module, &wanted);
    CLEANUP(cleanup_close) int fd = open_kept_file(image, module);
    if (fd < 0)
        fd = symbols_open_file(&mapped);
    module->file_bytes = fd < 0 ? 0 : (size_t)lseek(fd, 0, SEEK_END);
    void *file =
        fd < 0 ? MAP_FAILED : mmap(NULL, module->file_bytes, PROT_READ, MAP_PRIVATE, fd, 0);
    module->file = file == MAP_FAILED ? NULL : file;
    if (!module->file && image->kind != IMAGE_PROCESS)
        image_warn(image,
                   "%s %s, so the names in it are missing; put the file that the process ran in a "
                   "directory, and give that as --sysroot",
                   module->plain_path,
                   wanted.has_seen_a_file ? "does not match the core dump" : "cannot be read");
    return module->file != NULL;
}

struct symbols *module_symbols(struct image *image, struct module *module)
{
    if (module->were_symbols_sought || module->path[0] != '/')
        return module->symbols;
    module->were_symbols_sought = true;
    struct comparison wanted;
    struct mapped_file mapped = file_of(image, module, &wanted);
    CLEANUP(cleanup_close) int kept_fd = open_kept_file(image, module);
    CLEANUP(cleanup_free) char *kept_path = format_string("/proc/self/fd/%d", kept_fd);
    mapped.copy_path = kept_fd >= 0 ? kept_path : NULL;
    if (!(module->symbols = symbols_load(&mapped)))
        module_map_file(image, module);
    return module->symbols;
}

const struct symbol *module_symbol_at(struct image *image, struct module *module, uint64_t address)
{
    const struct symbols *symbols = module_symbols(image, module);
    return symbols ? symbols_find(symbols, address - module->bias) : NULL;
}

char *module_name_address(struct image *image, struct module *module, uint64_t address)
{
    const struct symbol *symbol = module_symbol_at(image, module, address);
    uint64_t own_address = address - module->bias;
    if (!symbol)
        return format_string("%s+0x%" PRIx64, module_name(module), own_address);
    CLEANUP(cleanup_free) char *name = demangle_symbol(symbol->name);
    if (own_address == symbol->address)
        return format_string("%s (%s)", name, module_name(module));
    return format_string("%s+0x%" PRIx64 " (%s)", name, own_address - symbol->address,
                         module_name(module));
}

char *module_class_of_vtable(struct image *image, struct module *module, uint64_t address)
{
    const struct symbol *symbol = module_symbol_at(image, module, address);
    return symbol && strncmp(symbol->name, "_ZTV", strlen("_ZTV")) == 0
               ? demangle_type(symbol->name + strlen("_ZTV"))
               : NULL;
}

const uint8_t *module_fetch(struct image *image, struct region *region, uint64_t address,
                            uint64_t bytes)
{
    struct module *module = region->module;
    /* A core does not say which pages had changed, and the file would lie about those. */
    if (!module || !region->path || (region->is_written && image->kind == IMAGE_CORE) ||
        !module_map_file(image, module))
        return NULL;
    uint64_t offset = region->path_offset + (address - region->start);
    /* The last page of a mapping may run past the file's end. */
    return fits_within(offset, bytes, round_up(module->file_bytes, IMAGE_PAGE_BYTES))
               ? module->file + offset
               : NULL;
}

static uint64_t dynamic_address(struct image *image, const struct module *module, uint64_t tag)
{
    for (size_t i = 0; module->dynamic && i < MAX_DYNAMIC_ENTRIES; i++) {
        uint64_t entry = module->dynamic + i * sizeof(Elf64_Dyn);
        uint64_t found = image_word(image, entry);
        if (found == DT_NULL)
            break;
        uint64_t value = image_word(image, entry + offsetof(Elf64_Dyn, d_un));
        /* glibc relocates these entries in place, and other loaders do not. */
        if (found == tag)
            return value < module->start ? module->bias + value : value;
    }
    return 0;
}

/* The GNU hash table: four counts, a Bloom filter, the buckets, and a hash for each symbol. */
uint64_t module_export(struct image *image, const struct module *module, const char *name)
{
    uint64_t table = dynamic_address(image, module, DT_GNU_HASH);
    uint64_t bucket_count = image_number(image, table, 4);
    if (bucket_count == 0)
        return 0;
    uint64_t first_hashed = image_number(image, table + 4, 4);
    uint64_t buckets = table + 16 + image_number(image, table + 8, 4) * WORD_BYTES;
    uint64_t symbols = dynamic_address(image, module, DT_SYMTAB);
    uint64_t names = dynamic_address(image, module, DT_STRTAB);
    uint32_t hash = 5381;
    for (const char *letter = name; *letter; letter++)
        hash = hash * 33 + (uint8_t)*letter;

    uint64_t index = image_number(image, buckets + hash % bucket_count * 4, 4);
    for (size_t step = 0; index >= first_hashed && step < MAX_HASH_CHAIN; step++, index++) {
        uint64_t symbol = symbols + index * sizeof(Elf64_Sym);
        char found[128];
        if (image_string(image, names + image_number(image, symbol, 4), found, sizeof found) &&
            strcmp(found, name) == 0)
            return module->bias + image_word(image, symbol + offsetof(Elf64_Sym, st_value));
        if (image_number(image, buckets + (bucket_count + index - first_hashed) * 4, 4) & 1)
            break;
    }
    return 0;
}
