#include "tools/tcmctl/profile/naming.h"

#include "common/printable.h"
#include "tools/tcmctl/symbols/demangle.h"
#include "tools/tcmctl/symbols/symbols.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

static const char *path_of(const Tcm__Mapping *mapping)
{
    return mapping->path ? mapping->path : "";
}

static int open_if_mapped(int root_fd, const char *path, const Tcm__Mapping *mapping)
{
    CLEANUP(cleanup_close) int fd = symbols_open_file(root_fd, path);
    struct stat status;
    return fd >= 0 && fstat(fd, &status) == 0 && status.st_ino == mapping->inode ? take_fd(&fd)
                                                                                 : -1;
}

/* The file that is mapped, even if an upgrade has since replaced it; never another version. */
static int open_mapped_file(uint32_t pid, int root_fd, const Tcm__Mapping *mapping)
{
    char link[96];
    snprintf(link, sizeof link, "/proc/%u/map_files/%" PRIx64 "-%" PRIx64, pid, mapping->start,
             mapping->end);
    int fd = symbols_open_file(-1, link); /* only root may */
    if (fd < 0 && root_fd >= 0)
        fd = symbols_open_file(root_fd, path_of(mapping));
    snprintf(link, sizeof link, "/proc/%u/exe", pid);
    if (fd < 0)
        fd = open_if_mapped(-1, link, mapping);
    return fd >= 0 ? fd : open_if_mapped(-1, path_of(mapping), mapping);
}

static char *name_in(struct profile *profile, const Tcm__Mapping *mapping,
                     const struct symbols *symbols, uint64_t address)
{
    uint64_t place = address - mapping->start + mapping->offset;
    bool is_loaded = symbols && symbols_address_of_offset(symbols, place, &place);
    const struct symbol *symbol = is_loaded ? symbols_find(symbols, place) : NULL;
    if (symbol) {
        CLEANUP(cleanup_free) char *name = demangle_symbol(symbol->name);
        return printable(name);
    }
    const char *slash = strrchr(path_of(mapping), '/');
    profile->lacks_names |= slash != NULL;
    char name[320];
    if (slash)
        snprintf(name, sizeof name, "%.255s+0x%" PRIx64, slash + 1, place);
    else
        snprintf(name, sizeof name, "0x%" PRIx64, address);
    return printable(name);
}

char **naming_resolve(struct profile *profile, uint32_t pid)
{
    char root[32];
    snprintf(root, sizeof root, "/proc/%u/root", pid);
    CLEANUP(cleanup_close) int root_fd = open(root, O_PATH | O_DIRECTORY | O_CLOEXEC);
    char **names = must(calloc(profile->location_count + 1, sizeof *names));

    struct location *next = profile->locations;
    struct location *end = next + profile->location_count;
    for (size_t i = 0; i < profile->capture->mapping_count; i++) {
        struct module *module = &profile->modules[i];
        const Tcm__Mapping *mapping = module->mapping = profile->capture->mappings[i];
        while (next < end && next->address < mapping->start)
            next++;
        if (next == end || next->address >= mapping->end)
            continue;
        struct symbols *symbols =
            symbols_load(open_mapped_file(pid, root_fd, mapping), root_fd, path_of(mapping));
        module->build_id = must(strdup(symbols ? symbols_build_id(symbols) : ""));
        for (; next < end && next->address < mapping->end; next++) {
            next->module = module;
            names[next - profile->locations] = name_in(profile, mapping, symbols, next->address);
        }
        symbols_free(symbols);
    }

    for (size_t i = 0; i < profile->location_count; i++) {
        uint64_t address = profile->locations[i].address;
        if (!names[i])
            names[i] = address ? name_in(profile, &(Tcm__Mapping)TCM__MAPPING__INIT, NULL, address)
                               : must(strdup("[stack not kept]"));
    }
    return names;
}
