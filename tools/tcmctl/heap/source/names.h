/* Names for addresses, from whatever symbols a module's file has kept. Every result is
 * the caller's to free. */
#pragma once

#include "tools/tcmctl/heap/source/module.h"

/* "symbol+0x10 (module)", or else "module+0x1234". */
char *names_of_address(struct image *image, struct module *module, uint64_t address);

/* The class whose vtable has this address in it, or NULL. */
char *names_class_of_vtable(struct image *image, struct module *module, uint64_t address);
