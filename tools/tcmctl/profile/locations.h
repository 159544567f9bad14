/* From a profile's addresses to the functions and source lines at them. */
#pragma once

#include "proto/tcm.pb-c.h"
#include "tools/tcmctl/base/containers.h"

/* Where else names are to be found than through a living process. Any member may be 0. */
struct name_source {
    const char *sysroot;
    /* Of a process that has gone, for the perf map that it left. */
    uint32_t former_pid;
    uint32_t former_uid;
    /* Lends a mapping's symbols, if the caller has them already. */
    struct symbols *(*lend)(const Tcm__Mapping *mapping, void *context);
    void *context;
};

struct mapped_module {
    const Tcm__Mapping *mapping;
    char *build_id; /* NULL if no location is in it */
};

/* One function at one address. Where calls were inlined there are several, innermost first. */
struct location {
    uint64_t address; /* within the call instruction; 0 stands for an unknown stack */
    const struct mapped_module *module; /* NULL if no mapping holds it */
    struct function *function;
    char *file; /* NULL without debug information */
    uint32_t line;
    bool has_name;   /* from a symbol or from debug information */
    bool is_inlined; /* into the next location's function */
    uint64_t symbol_offset;
};

struct locations {
    VECTOR(struct location) all;
    VECTOR(char *) names; /* one for each, in place of its `function` */
    bool lacks_names;
};

/* Modules and addresses are in order, and so is the result, which the caller owns. */
void locations_find(struct locations *found, const struct name_source *source, uint32_t pid,
                    struct mapped_module modules[], size_t module_count, const uint64_t addresses[],
                    size_t address_count);
