/* The one symbolizer. It finds the ELF file that a process has mapped, even in a container or after
 * an upgrade, and reads its symbols, with those of its separate debug file if there is one. Given a
 * build ID, it needs no process, and a debug file alone will do.
 *
 * Addresses are the file's own: those of the process, less the module's load bias. Names are
 * mangled, and come from outside. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    MAX_BUILD_ID_BYTES = 64
};

struct mapped_file {
    uint32_t pid;   /* 0 if the process has gone, as for a core */
    uint64_t start; /* of any one mapping of the file */
    uint64_t end;
    const char *path;    /* as the kernel shows it */
    const char *sysroot; /* a directory to look in first, or NULL */
    /* Judges each file that is found; may be NULL if there is a build ID. `is_vouched_for` if the
     * kernel says that it is the one. */
    bool (*is_same)(int fd, bool is_vouched_for, void *context);
    void *context;
    const char *build_id;  /* in hexadecimal; NULL or empty if it is not known */
    const char *copy_path; /* of a copy that is known to be the file, or NULL */
};

struct symbol {
    uint64_t address;
    uint64_t bytes;
    const char *name;
};

/* Without the mark that the kernel gives a deleted file. The caller frees it. */
char *symbols_plain_path(const char *path);

void symbols_spell_build_id(char text[2 * MAX_BUILD_ID_BYTES + 1], const void *id, size_t bytes);

/* Returns the descriptor, or -1. */
int symbols_open_file(const struct mapped_file *mapped);

/* Debug files are sought by build ID and by debug link, beside the file and in /usr/lib/debug,
 * under the sysroot, the process's root and ours; and last through debuginfod. NULL if neither the
 * file nor a debug file is found. The sysroot's name must outlast the result. */
struct symbols *symbols_load(const struct mapped_file *mapped);
void symbols_free(struct symbols *symbols);

/* The function or variable that covers the address, or NULL. It never guesses from a neighbour. */
const struct symbol *symbols_find(const struct symbols *symbols, uint64_t address);

/* For debug_info.h, or NULL if there is none. It is read when first asked for. */
struct debug_info *symbols_debug_info(struct symbols *symbols);

/* The address at which a byte of the file is loaded. False if it is not. */
bool symbols_address_of_offset(const struct symbols *symbols, uint64_t offset, uint64_t *address);

/* In hexadecimal; empty if there is none. */
const char *symbols_build_id(const struct symbols *symbols);
