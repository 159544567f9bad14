/* The symbol tables of loaded modules, read without the loader's lock. Nothing here allocates or
 * calls a function that another library would wrap, so it works inside malloc.
 *
 * Threads: any, but callers of module_overwrite take turns. errno is left alone. */
#pragma once

#include "libclient/os/compiler.h"

#include <link.h>

struct module {
    uintptr_t base; /* what its addresses are relative to */
    const ElfW(Dyn) * dynamic;
    uintptr_t start;
    uintptr_t end;
    bool is_program;
};

/* Each returns false if there is none. A static program has no libc of its own. */
bool module_find(const void *code, struct module *module);
bool module_find_libc(struct module *module);
bool module_find_vdso(struct module *module);

static inline bool module_holds(const struct module *module, uintptr_t address)
{
    return module->start <= address && address < module->end;
}

/* An entry of the dynamic section, as a number or as an address. 0 if there is none. */
size_t module_number(const struct module *module, ElfW(Sxword) tag);
void *module_table(const struct module *module, ElfW(Sxword) tag);

/* The default version of a symbol that the module defines, or NULL. */
ElfW(Sym) * module_symbol(const struct module *module, const char *name);
void *module_function(const struct module *module, const char *name);

/* Stores to a word of the module, even a read-only one. */
bool module_overwrite(const struct module *module, uintptr_t *word, uintptr_t value);
