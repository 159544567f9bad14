/* A module of the ledger as a Mapping. Nothing here allocates. */
#pragma once

#include "proto/ledger.h"
#include "proto/tcm.pb-c.h"

enum {
    LEDGER_BUILD_ID_TEXT_BYTES = 2 * LEDGER_MAX_BUILD_ID_BYTES + 1
};

/* Sets all but the path. The mapping points into `build_id`, which is filled in here. */
static inline void ledger_describe_module(const struct ledger_module *module,
                                          char build_id[LEDGER_BUILD_ID_TEXT_BYTES],
                                          Tcm__Mapping *mapping)
{
    size_t length = 0;
    for (; length / 2 < module->build_id_bytes && length / 2 < sizeof module->build_id; length++)
        build_id[length] =
            "0123456789abcdef"[module->build_id[length / 2] >> (length % 2 ? 0 : 4) & 15];
    build_id[length] = '\0';
    mapping->build_id = length ? build_id : NULL;
    mapping->has_start = mapping->has_end = mapping->has_bias = true;
    mapping->start = module->start;
    mapping->end = module->end;
    mapping->bias = module->bias;
    mapping->has_inode = module->inode != 0;
    mapping->inode = module->inode;
}
