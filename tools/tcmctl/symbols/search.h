/* Where the symbolizer looks for files. Paths come from outside, so a file is taken only once it is
 * shown to be the right one: never because of where it lies. */
#pragma once

#include "tools/tcmctl/symbols/mapped_file.h"

#include <libelf.h>
#include <limits.h>

struct elf_file {
    int fd;
    Elf *elf; /* NULL if there is no file */
    char build_id[2 * MAX_BUILD_ID_BYTES + 1];
};

struct search {
    const char *sysroot;
    int root_fd;         /* the process's root, or -1 */
    char path[PATH_MAX]; /* where the file belongs, and so where its debug file may be */
};

/* Opens a regular file to read, or returns -1. `root_fd` is a process's root directory, which
 * neither the path nor its links can leave; -1 means our own. */
int search_open_in(int root_fd, const char *path);

/* Begins a search, and fills in `file` if it finds the one that is mapped. */
void search_begin(struct search *search, const struct mapped_file *mapped, struct elf_file *file);
void search_end(struct search *search);

/* Each finds a debug file: by its build ID, at a path, by the debug link of the file that was
 * mapped (which may be missing), or through debuginfod. */
bool search_debug_by_id(const struct search *search, const char *build_id, struct elf_file *debug);
bool search_debug_at(const struct search *search, const char *path, const char *build_id,
                     struct elf_file *debug);
bool search_debug_by_link(const struct search *search, const struct elf_file *file,
                          const char *build_id, struct elf_file *debug);
bool search_debug_remotely(const char *build_id, struct elf_file *debug);

void search_close_file(struct elf_file *file);
