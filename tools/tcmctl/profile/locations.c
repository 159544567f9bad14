#include "tools/tcmctl/profile/locations.h"

#include "common/printable.h"
#include "common/proc.h"
#include "tools/tcmctl/symbols/debug_info.h"
#include "tools/tcmctl/symbols/demangle.h"
#include "tools/tcmctl/symbols/perf_map.h"
#include "tools/tcmctl/symbols/symbols.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

struct locator {
    struct locations *found;
    const struct name_source *source;
    uint32_t pid;
    bool has_sought_perf_map;
    struct perf_map perf_map;
};

static const char *path_of(const Tcm__Mapping *mapping)
{
    return mapping->path ? mapping->path : "";
}

static bool has_same_inode(int fd, bool is_vouched_for, void *context)
{
    const uint64_t *inode = context;
    struct stat status;
    return is_vouched_for || (fstat(fd, &status) == 0 && status.st_ino == *inode);
}

/* The kernel knows a module's file by the line of /proc/PID/maps at its start, unless it has been
 * unloaded. Returns that line's inode, or 0. */
static uint64_t find_first_line(struct mapped_file *mapped, char **line)
{
    int fd = proc_open(mapped->pid, "maps", O_RDONLY);
    CLEANUP(cleanup_fclose) FILE *maps = fd < 0 ? NULL : must(fdopen(fd, "r"));
    for (size_t capacity = 0; maps && getline(line, &capacity, maps) > 0;) {
        char *rest;
        uint64_t start = strtoull(*line, &rest, 16), end = strtoull(rest + 1, &rest, 16);
        char *path = strchr(rest, '/');
        if (!path || mapped->start < start || mapped->start >= end)
            continue;
        path[strcspn(path, "\n")] = '\0';
        mapped->start = start;
        mapped->end = end;
        if (!mapped->build_id)
            mapped->path = path;
        const char *device = strchr(rest, ':');
        return device ? strtoull(strchrnul(device, ' '), NULL, 10) : 0;
    }
    return 0;
}

static struct symbols *load_symbols(const struct locator *locator, const Tcm__Mapping *mapping)
{
    bool has_id = mapping->build_id && *mapping->build_id;
    uint64_t inode = mapping->inode;
    struct mapped_file mapped = {
        .pid = locator->pid,
        .start = mapping->start,
        .end = mapping->end,
        .path = path_of(mapping),
        .sysroot = locator->source->sysroot,
        .is_same = has_id ? NULL : has_same_inode,
        .context = &inode,
        .build_id = has_id ? mapping->build_id : NULL,
    };
    CLEANUP(cleanup_free) char *line = NULL;
    uint64_t mapped_inode = locator->pid && mapping->has_bias ? find_first_line(&mapped, &line) : 0;
    /* Automatic sampling does not learn a module's inode, so there the path must be the same. */
    if (!inode && strcmp(mapped.path, path_of(mapping)) == 0)
        inode = mapped_inode;
    bool is_mapped = locator->pid && (!mapping->has_bias || (inode && inode == mapped_inode));
    /* Once nothing maps it, another file may have been given its inode. */
    return has_id || is_mapped ? symbols_load(&mapped) : NULL;
}

static const char *generated_name(struct locator *locator, uint64_t address)
{
    const struct name_source *source = locator->source;
    if (!locator->has_sought_perf_map && locator->pid)
        perf_map_load(&locator->perf_map, locator->pid);
    else if (!locator->has_sought_perf_map && source->former_pid)
        perf_map_load_left(&locator->perf_map, source->former_pid, source->former_uid,
                           source->sysroot);
    locator->has_sought_perf_map = true;
    return perf_map_find(&locator->perf_map, address);
}

/* Code without a symbol is named after its file and address there, as in "redis-server+0x4f2a1". */
static char *name_without_symbol(struct locator *locator, const struct location *location,
                                 uint64_t place)
{
    if (location->address == 0)
        return must(strdup("[stack not kept]"));
    const char *generated = generated_name(locator, location->address);
    if (generated)
        return must(strdup(generated));
    const char *slash = location->module ? strrchr(path_of(location->module->mapping), '/') : NULL;
    locator->found->lacks_names |= slash != NULL;
    return slash ? format_string("%.255s+0x%" PRIx64, slash + 1, place)
                 : format_string("0x%" PRIx64, location->address);
}

static void add_address(struct locator *locator, const struct mapped_module *module,
                        struct symbols *symbols, uint64_t address)
{
    const Tcm__Mapping *mapping = module ? module->mapping : &(Tcm__Mapping)TCM__MAPPING__INIT;
    uint64_t place =
        mapping->has_bias ? address - mapping->bias : address - mapping->start + mapping->offset;
    bool is_loaded =
        symbols && (mapping->has_bias || symbols_address_of_offset(symbols, place, &place));
    const struct symbol *symbol = is_loaded ? symbols_find(symbols, place) : NULL;
    struct debug_info *info = is_loaded ? symbols_debug_info(symbols) : NULL;
    struct source_frame frames[MAX_INLINE_DEPTH] = {0};
    size_t count = info ? debug_info_frames(info, place, frames) : 1;
    if (symbol) {
        free(frames[count - 1].function);
        frames[count - 1].function = demangle_symbol(symbol->name);
    }

    for (size_t i = 0; i < count; i++) {
        struct location location = {
            .address = address,
            .module = module,
            .file = frames[i].file ? printable(frames[i].file) : NULL,
            .line = frames[i].line,
            .symbol_offset = symbol ? place - symbol->address : 0,
            .has_name = frames[i].function != NULL,
            .is_inlined = i + 1 < count,
        };
        CLEANUP(cleanup_free)
        char *name = frames[i].function ?: name_without_symbol(locator, &location, place);
        vector_push(locator->found->all, location);
        vector_push(locator->found->names, printable(name));
    }
}

void locations_find(struct locations *found, const struct name_source *source, uint32_t pid,
                    struct mapped_module modules[], size_t module_count, const uint64_t addresses[],
                    size_t address_count)
{
    struct locator locator = {found, source, .pid = pid};
    size_t next = 0;
    for (struct mapped_module *module = modules; module < modules + module_count; module++) {
        const Tcm__Mapping *mapping = module->mapping;
        while (next < address_count && addresses[next] < mapping->start)
            add_address(&locator, NULL, NULL, addresses[next++]);
        if (next == address_count || addresses[next] >= mapping->end)
            continue;
        struct symbols *lent = source->lend ? source->lend(mapping, source->context) : NULL;
        struct symbols *symbols = lent ?: load_symbols(&locator, mapping);
        module->build_id = printable(symbols ? symbols_build_id(symbols) : mapping->build_id);
        while (next < address_count && addresses[next] < mapping->end)
            add_address(&locator, module, symbols, addresses[next++]);
        if (!lent)
            symbols_free(symbols);
    }
    while (next < address_count)
        add_address(&locator, NULL, NULL, addresses[next++]);
    perf_map_free(&locator.perf_map);
}
