#include "tools/tcmctl/symbols/symbols.h"

#include "common/proc.h"
#include "tools/tcmctl/base/containers.h"

#include <elfutils/libdwelf.h>
#include <errno.h>
#include <fcntl.h>
#include <gelf.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/openat2.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#define DEBUG_DIRECTORY "/usr/lib/debug"
enum {
    MAX_BUILD_ID_BYTES = 64
};

struct elf_file {
    int fd;
    Elf *elf;
    char build_id[2 * MAX_BUILD_ID_BYTES + 1];
};

struct symbols {
    struct elf_file file;
    struct elf_file debug_file;
    VECTOR(struct symbol) sorted;
};

/* Opens a regular file to read. `root_fd` is a process's root directory, which neither the path nor
 * its links can leave; -1 means our own. */
static int open_in(int root_fd, const char *path)
{
    /* O_PATH first: the path comes from outside, and opening a device or a FIFO has effects. */
    struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_IN_ROOT};
    CLEANUP(cleanup_close)
    int place = root_fd < 0 ? open(path, O_PATH | O_CLOEXEC)
                            : (int)syscall(SYS_openat2, root_fd, path, &how, sizeof how);
    if (place < 0 && errno == ENOSYS)
        place = openat(root_fd, path + strspn(path, "/"), O_PATH | O_CLOEXEC);
    struct stat status;
    if (place < 0 || fstat(place, &status) != 0 || !S_ISREG(status.st_mode))
        return -1;
    char link[64];
    snprintf(link, sizeof link, "/proc/self/fd/%d", place);
    return open(link, O_RDONLY | O_CLOEXEC);
}

char *symbols_plain_path(const char *path)
{
    const char *mark = strstr(path, " (deleted)");
    return must(strndup(path, mark ? (size_t)(mark - path) : PATH_MAX));
}

struct search {
    const struct mapped_file *mapped;
    int fd;              /* of the file, once it is found */
    int root_fd;         /* the process's root, or -1 */
    char path[PATH_MAX]; /* where the file belongs, and so where its debug file may be */
};

static bool try_file(struct search *search, int root_fd, const char *path, bool is_vouched_for)
{
    CLEANUP(cleanup_close) int fd = open_in(root_fd, path);
    if (fd >= 0 && search->mapped->is_same(fd, is_vouched_for, search->mapped->context))
        search->fd = take_fd(&fd);
    return search->fd >= 0;
}

static bool try_sysroot(struct search *search, const char *name)
{
    snprintf(search->path, sizeof search->path, "%s/%s", search->mapped->sysroot, name);
    return try_file(search, -1, search->path, false);
}

/* The caller closes both descriptors. */
static struct search find_file(const struct mapped_file *mapped)
{
    struct search search = {mapped, .fd = -1, .root_fd = -1};
    CLEANUP(cleanup_free) char *path = symbols_plain_path(mapped->path);
    if (mapped->sysroot && (try_sysroot(&search, path + 1) || try_sysroot(&search, basename(path))))
        return search;
    copy_string(search.path, sizeof search.path, path);
    if (mapped->pid) {
        char mapping[96], program[32];
        snprintf(mapping, sizeof mapping, "/proc/%u/map_files/%" PRIx64 "-%" PRIx64, mapped->pid,
                 mapped->start, mapped->end);
        snprintf(program, sizeof program, "/proc/%u/exe", mapped->pid);
        int root_fd = search.root_fd = proc_open(mapped->pid, "root", O_PATH | O_DIRECTORY);
        if (try_file(&search, -1, mapping, true) /* only root may */ ||
            (root_fd >= 0 && (try_file(&search, root_fd, mapped->path, true) ||
                              try_file(&search, root_fd, path, false))) ||
            try_file(&search, -1, program, false))
            return search;
    }
    try_file(&search, -1, path, false);
    return search;
}

int symbols_open_file(const struct mapped_file *mapped)
{
    struct search search = find_file(mapped);
    cleanup_close(&search.root_fd);
    return search.fd;
}

static void close_elf(struct elf_file *file)
{
    if (file->elf) {
        elf_end(file->elf);
        close(file->fd);
    }
    *file = (struct elf_file){0};
}

static bool open_elf(struct elf_file *file, int fd)
{
    elf_version(EV_CURRENT);
    *file = (struct elf_file){.fd = fd, .elf = fd < 0 ? NULL : elf_begin(fd, ELF_C_READ, NULL)};
    if (elf_kind(file->elf) != ELF_K_ELF) {
        elf_end(file->elf);
        cleanup_close(&fd);
        file->elf = NULL;
        return false;
    }
    const void *id;
    ssize_t id_bytes = dwelf_elf_gnu_build_id(file->elf, &id);
    for (ssize_t i = 0; i < id_bytes && i < MAX_BUILD_ID_BYTES; i++)
        snprintf(file->build_id + 2 * i, 3, "%02x", ((const uint8_t *)id)[i]);
    return true;
}

static bool try_debug_file(struct symbols *symbols, int root_fd, const char *path)
{
    if (open_elf(&symbols->debug_file, open_in(root_fd, path)) &&
        strcmp(symbols->debug_file.build_id, symbols->file.build_id) == 0)
        return true;
    close_elf(&symbols->debug_file);
    return false;
}

static bool find_debug_file(struct symbols *symbols, int root_fd, const char *path)
{
    char candidate[PATH_MAX];
    const char *id = symbols->file.build_id;
    snprintf(candidate, sizeof candidate, DEBUG_DIRECTORY "/.build-id/%.2s/%s.debug", id, id + 2);
    if (*id && try_debug_file(symbols, root_fd, candidate))
        return true;

    static const char *const around[][2] = {{"", ""}, {"", "/.debug"}, {DEBUG_DIRECTORY, ""}};
    GElf_Word checksum;
    const char *link = dwelf_elf_gnu_debuglink(symbols->file.elf, &checksum);
    const char *slash = strrchr(path, '/');
    for (size_t i = 0; link && slash && i < ARRAY_LENGTH(around); i++) {
        snprintf(candidate, sizeof candidate, "%s%.*s%s/%s", around[i][0], (int)(slash - path),
                 path, around[i][1], link);
        if (try_debug_file(symbols, root_fd, candidate))
            return true;
    }
    return false;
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

struct symbols *symbols_load(const struct mapped_file *mapped)
{
    struct search search = find_file(mapped);
    CLEANUP(cleanup_close) int root_fd = search.root_fd;
    struct symbols *symbols = must(calloc(1, sizeof *symbols));
    if (!open_elf(&symbols->file, search.fd)) {
        free(symbols);
        return NULL;
    }
    if (!find_debug_file(symbols, root_fd, search.path) && root_fd >= 0)
        find_debug_file(symbols, -1, search.path);
    add_tables(symbols, symbols->file.elf);
    add_tables(symbols, symbols->debug_file.elf);
    vector_sort(symbols->sorted, compare_symbols);
    return symbols;
}

void symbols_free(struct symbols *symbols)
{
    if (!symbols)
        return;
    close_elf(&symbols->file);
    close_elf(&symbols->debug_file);
    free(symbols->sorted.items);
    free(symbols);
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
    return symbols->file.build_id;
}
