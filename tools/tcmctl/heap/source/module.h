/* The ELF files that a process has loaded. A core holds only the first page of their code and
 * constants, so the rest comes from the file on disk, once that is shown to be the same. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"
#include "tools/tcmctl/symbols/symbols.h"

struct module {
    const char *path; /* "?" if the image does not say */
    char *plain_path; /* without the mark of a deleted file */
    uint64_t start;
    uint64_t end;
    uint64_t first_region_end;
    uint64_t bias; /* what the loader added to the file's addresses */
    uint64_t dynamic;
    uint64_t tls_bytes;
    uint64_t fixed_header_bytes; /* how much of the first page must equal the file's */
    char build_id[2 * MAX_BUILD_ID_BYTES + 1];
    struct range kept; /* where a snapshot's file holds the module's; may be empty */
    bool was_sought;
    bool were_symbols_sought;
    uint8_t *file; /* the matching one, or NULL */
    size_t file_bytes;
    struct symbols *symbols;
};

/* Fills in the image's modules, and each region's. */
void module_find_all(struct image *image);
void module_free_all(struct image *image);

struct module *module_at(struct image *image, uint64_t address);

/* The last part of its path. */
const char *module_name(const struct module *module);

/* Finds the module's file. False, with one warning, if there is none that matches. */
bool module_map_file(struct image *image, struct module *module);

/* Whether the file lies at its own path here, and so can be found again without the process. */
bool module_is_at_its_path(struct image *image, const struct module *module);

/* Loaded when first needed. NULL if there are none. */
struct symbols *module_symbols(struct image *image, struct module *module);

/* The function or variable that covers an address of the process, or NULL. */
const struct symbol *module_symbol_at(struct image *image, struct module *module, uint64_t address);

/* "symbol+0x10 (module)", or else "module+0x1234". The caller frees it. */
char *module_name_address(struct image *image, struct module *module, uint64_t address);

/* The class whose vtable has this address in it, for the caller to free, or NULL. */
char *module_class_of_vtable(struct image *image, struct module *module, uint64_t address);

/* An image's `fetch`, from the module's file. */
const uint8_t *module_fetch(struct image *image, struct region *region, uint64_t address,
                            uint64_t bytes);

/* The address of a symbol that the module exports, or 0. */
uint64_t module_export(struct image *image, const struct module *module, const char *name);
