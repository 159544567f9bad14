#include "proto/common/pattern.h"

#include "proto/common/basics.h"

#include <fnmatch.h>
#include <string.h>

enum {
    KERNEL_NAME_LENGTH = 15
};

bool pattern_matches_name(const char *glob, const char *name)
{
    if (strlen(name) == KERNEL_NAME_LENGTH && strncmp(glob, name, KERNEL_NAME_LENGTH) == 0)
        return true;
    return fnmatch(glob, name, 0) == 0;
}

/* Unit names hold backslashes of their own, as in "a\x2db.service". */
bool pattern_matches_unit(const char *glob, const char *unit)
{
    if (!unit)
        return false;
    if (fnmatch(glob, unit, FNM_NOESCAPE) == 0)
        return true;
    const char *suffix = strrchr(unit, '.');
    if (!suffix || strcmp(suffix, ".service") != 0)
        return false;
    CLEANUP(cleanup_free) char *stem = must(strndup(unit, (size_t)(suffix - unit)));
    return fnmatch(glob, stem, FNM_NOESCAPE) == 0;
}
