/* The symbols of one ELF file, with those of its separate debug file if that is installed.
 *
 * Addresses are the file's own: those of the process, less the module's load bias. Names are
 * mangled, and come from outside. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct symbols;

struct symbol {
    const char *name;
    uint64_t address;
    uint64_t bytes;
};

/* Opens a regular file to read. `root_fd` is a process's root directory, which neither the path nor
 * its links can leave; -1 means our own. Returns the descriptor, or -1. */
int symbols_open_file(int root_fd, const char *path);

/* Takes over `fd`. Debug files are sought by build ID and by debug link, beside `path` and in
 * /usr/lib/debug, under that root and then under ours. NULL if `fd` is -1, or no ELF file. */
struct symbols *symbols_load(int fd, int root_fd, const char *path);
void symbols_free(struct symbols *symbols);

/* The function or variable that covers the address, or NULL. It never guesses from a neighbour. */
const struct symbol *symbols_find(const struct symbols *symbols, uint64_t address);

/* The address at which a byte of the file is loaded. False if it is not. */
bool symbols_address_of_offset(const struct symbols *symbols, uint64_t offset, uint64_t *address);

/* In hexadecimal; empty if there is none. */
const char *symbols_build_id(const struct symbols *symbols);
