/* The one symbolizer. It finds the ELF file that a process has mapped, even in a container or after
 * an upgrade, and reads its symbols, with those of its separate debug file if that is installed.
 *
 * Addresses are the file's own: those of the process, less the module's load bias. Names are
 * mangled, and come from outside. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct mapped_file {
    uint32_t pid;   /* 0 if the process has gone, as for a core */
    uint64_t start; /* of any one mapping of the file */
    uint64_t end;
    const char *path;    /* as the kernel shows it */
    const char *sysroot; /* a directory to look in first, or NULL */
    /* Judges each file that is found. `is_vouched_for` if the kernel says that it is the one. */
    bool (*is_same)(int fd, bool is_vouched_for, void *context);
    void *context;
};

struct symbol {
    uint64_t address;
    uint64_t bytes;
    const char *name;
};

/* Without the mark that the kernel gives a deleted file. The caller frees it. */
char *symbols_plain_path(const char *path);

/* Returns the descriptor, or -1. */
int symbols_open_file(const struct mapped_file *mapped);

/* Debug files are sought by build ID and by debug link, beside the file and in /usr/lib/debug,
 * under the process's root and then under ours. NULL if there is no such ELF file. */
struct symbols *symbols_load(const struct mapped_file *mapped);
void symbols_free(struct symbols *symbols);

/* The function or variable that covers the address, or NULL. It never guesses from a neighbour. */
const struct symbol *symbols_find(const struct symbols *symbols, uint64_t address);

/* The address at which a byte of the file is loaded. False if it is not. */
bool symbols_address_of_offset(const struct symbols *symbols, uint64_t offset, uint64_t *address);

/* In hexadecimal; empty if there is none. */
const char *symbols_build_id(const struct symbols *symbols);
