/* A process may load libtcm twice: preloaded, and again under one of gperftools' sonames. Every
 * exported name then binds to the first copy, and the second has to lie still. */
#pragma once

#include "libclient/os/compiler.h"

#pragma GCC visibility push(default)
#include "tcm.h"
#pragma GCC visibility pop

/* What this copy's tcm_version returns. */
extern HIDDEN const char identity_version[];

static inline bool identity_is_active(void)
{
    return tcm_version() == identity_version;
}
