#include "tools/tcmctl/symbols/search.h"

#include "common/proc.h"
#include "tools/tcmctl/base/checksum.h"
#include "tools/tcmctl/symbols/debuginfod.h"

#include <elfutils/libdwelf.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/openat2.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#define DEBUG_DIRECTORY "/usr/lib/debug"

int search_open_in(int root_fd, const char *path)
{
    /* O_PATH first: the path comes from outside, and opening a device or a FIFO has effects. */
    struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_IN_ROOT};
    CLEANUP(cleanup_close)
    int place = root_fd < 0 ? open(path, O_PATH | O_CLOEXEC)
                            : (int)syscall(__NR_openat2, root_fd, path, &how, sizeof how);
    if (place < 0 && errno == ENOSYS)
        place = openat(root_fd, path + strspn(path, "/"), O_PATH | O_CLOEXEC);
    struct stat status;
    if (place < 0 || fstat(place, &status) != 0 || !S_ISREG(status.st_mode))
        return -1;
    char link[64];
    snprintf(link, sizeof link, "/proc/self/fd/%d", place);
    return open(link, O_RDONLY | O_CLOEXEC);
}

void search_close_file(struct elf_file *file)
{
    if (file->elf) {
        elf_end(file->elf);
        close(file->fd);
    }
    *file = (struct elf_file){0};
}

/* Takes the descriptor. A `build_id` of NULL accepts any ELF file. */
static bool open_elf(struct elf_file *file, int fd, const char *build_id)
{
    elf_version(EV_CURRENT);
    *file = (struct elf_file){.fd = fd, .elf = fd < 0 ? NULL : elf_begin(fd, ELF_C_READ, NULL)};
    if (!file->elf) {
        cleanup_close(&fd);
        return false;
    }
    const void *id = NULL;
    ssize_t id_bytes = dwelf_elf_gnu_build_id(file->elf, &id);
    mapped_file_spell_build_id(file->build_id, id, (size_t)MAX(id_bytes, 0));
    if (elf_kind(file->elf) != ELF_K_ELF || (build_id && strcmp(build_id, file->build_id) != 0))
        search_close_file(file);
    return file->elf != NULL;
}

/* It becomes part of paths and of URLs. */
static bool is_build_id(const char *text)
{
    size_t length = text ? strspn(text, "0123456789abcdef") : 0;
    return length >= 4 && length <= 2 * MAX_BUILD_ID_BYTES && length % 2 == 0 && !text[length];
}

static bool try_file(const struct mapped_file *mapped, int fd, bool is_vouched_for,
                     struct elf_file *file)
{
    bool has_id = mapped->build_id && *mapped->build_id;
    if (fd >= 0 &&
        !(mapped->is_same ? mapped->is_same(fd, is_vouched_for, mapped->context) : has_id)) {
        close(fd);
        return false;
    }
    return open_elf(file, fd, has_id ? mapped->build_id : NULL);
}

static bool try_sysroot(struct search *search, const struct mapped_file *mapped, const char *name,
                        struct elf_file *file)
{
    snprintf(search->path, sizeof search->path, "%s/%s", search->sysroot, name);
    return try_file(mapped, search_open_in(-1, search->path), false, file);
}

static bool try_process(const struct search *search, const struct mapped_file *mapped,
                        struct elf_file *file)
{
    char mapping[96], program[32];
    snprintf(mapping, sizeof mapping, "/proc/%u/map_files/%" PRIx64 "-%" PRIx64, mapped->pid,
             mapped->start, mapped->end);
    snprintf(program, sizeof program, "/proc/%u/exe", mapped->pid);
    int root_fd = search->root_fd;
    return try_file(mapped, search_open_in(-1, mapping), true, file) /* only root may */ ||
           (root_fd >= 0 &&
            (try_file(mapped, search_open_in(root_fd, mapped->path), true, file) ||
             try_file(mapped, search_open_in(root_fd, search->path), false, file))) ||
           try_file(mapped, search_open_in(-1, program), false, file);
}

void search_begin(struct search *search, const struct mapped_file *mapped, struct elf_file *file)
{
    *search = (struct search){
        .sysroot = mapped->sysroot,
        .root_fd = mapped->pid ? proc_open(mapped->pid, "root", O_PATH | O_DIRECTORY) : -1,
    };
    *file = (struct elf_file){0};
    CLEANUP(cleanup_free) char *path = mapped_file_plain_path(mapped->path);
    if (!mapped->copy_path && mapped->sysroot &&
        (try_sysroot(search, mapped, path, file) ||
         try_sysroot(search, mapped, basename(path), file)))
        return;
    copy_string(search->path, sizeof search->path, path);
    if (mapped->copy_path)
        open_elf(file, search_open_in(-1, mapped->copy_path), NULL);
    else if (!(mapped->pid && try_process(search, mapped, file)) &&
             !try_file(mapped, search_open_in(-1, path), false, file) &&
             is_build_id(mapped->build_id))
        try_file(mapped, debuginfod_fetch("executable", mapped->build_id), false, file);
}

void search_end(struct search *search)
{
    cleanup_close(&search->root_fd);
}

static bool try_under_sysroot(const struct search *search, const char *path, const char *build_id,
                              struct elf_file *debug)
{
    CLEANUP(cleanup_free) char *whole = format_string("%s/%s", search->sysroot ?: "", path);
    return search->sysroot && open_elf(debug, search_open_in(-1, whole), build_id);
}

bool search_debug_at(const struct search *search, const char *path, const char *build_id,
                     struct elf_file *debug)
{
    return try_under_sysroot(search, path, build_id, debug) ||
           try_under_sysroot(search, basename(path), build_id, debug) ||
           (search->root_fd >= 0 &&
            open_elf(debug, search_open_in(search->root_fd, path), build_id)) ||
           open_elf(debug, search_open_in(-1, path), build_id);
}

bool search_debug_by_id(const struct search *search, const char *build_id, struct elf_file *debug)
{
    if (!is_build_id(build_id))
        return false;
    CLEANUP(cleanup_free)
    char *path = format_string(DEBUG_DIRECTORY "/.build-id/%.2s/%s.debug", build_id, build_id + 2);
    return try_under_sysroot(search, path + strlen(DEBUG_DIRECTORY), build_id, debug) ||
           search_debug_at(search, path, build_id, debug);
}

bool search_debug_by_link(const struct search *search, const struct elf_file *file,
                          const char *build_id, struct elf_file *debug)
{
    static const char *const around[][2] = {{"", ""}, {"", "/.debug"}, {DEBUG_DIRECTORY, ""}};
    GElf_Word checksum = 0;
    const char *link = file->elf ? dwelf_elf_gnu_debuglink(file->elf, &checksum) : NULL;
    const char *slash = strrchr(search->path, '/');
    for (size_t i = 0; slash && (link || *build_id) && i < ARRAY_LENGTH(around); i++) {
        CLEANUP(cleanup_free)
        char *path =
            format_string("%s%.*s%s/%s%s", around[i][0], (int)(slash - search->path), search->path,
                          around[i][1], link ?: slash + 1, link ? "" : ".debug");
        if (search_debug_at(search, path, build_id, debug) &&
            (*build_id || checksum_of_file(debug->fd, 0) == checksum))
            return true;
        search_close_file(debug);
    }
    return false;
}

bool search_debug_remotely(const char *build_id, struct elf_file *debug)
{
    return is_build_id(build_id) &&
           open_elf(debug, debuginfod_fetch("debuginfo", build_id), build_id);
}
