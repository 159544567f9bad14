/* The one symbolizer. It finds the ELF file that a process has mapped, even in a container or after
 * an upgrade, and reads its symbols, with those of its separate debug file if there is one. Given a
 * build ID, it needs no process, and a debug file alone will do.
 *
 * Addresses are the file's own: those of the process, less the module's load bias. Names are
 * mangled, and come from outside. */
#pragma once

#include "tools/tcmctl/symbols/mapped_file.h"

struct symbol {
    uint64_t address;
    uint64_t bytes;
    const char *name;
};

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
