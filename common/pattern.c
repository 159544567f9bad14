#include "common/pattern.h"

#include "common/basics.h"

#include <fnmatch.h>
#include <string.h>

enum {
    KERNEL_NAME_LENGTH = 15,
    SHORT_ID_LENGTH = 12,
};

bool pattern_matches_name(const char *glob, const char *name)
{
    if (strlen(name) == KERNEL_NAME_LENGTH && strncasecmp(glob, name, KERNEL_NAME_LENGTH) == 0)
        return true;
    return fnmatch(glob, name, FNM_CASEFOLD) == 0;
}

/* Unit names hold backslashes of their own, as in "a\x2db.service". */
bool pattern_matches_unit(const char *glob, const char *unit)
{
    if (!unit)
        return false;
    if (fnmatch(glob, unit, FNM_CASEFOLD | FNM_NOESCAPE) == 0)
        return true;
    const char *suffix = strrchr(unit, '.');
    if (!suffix || strcmp(suffix, ".service") != 0)
        return false;
    CLEANUP(cleanup_free) char *stem = must(strndup(unit, (size_t)(suffix - unit)));
    return fnmatch(glob, stem, FNM_CASEFOLD | FNM_NOESCAPE) == 0;
}

bool pattern_matches_pod(const char *glob, const char *namespace, const char *pod)
{
    if (!namespace || !pod || !*pod)
        return false;
    CLEANUP(cleanup_free) char *whole = format_string("%s/%s", namespace, pod);
    return fnmatch(glob, whole, FNM_CASEFOLD) == 0 || fnmatch(glob, pod, FNM_CASEFOLD) == 0;
}

bool pattern_matches_container(const char *glob, const char *name, const char *id)
{
    if (!id || !*id)
        return false;
    size_t length = strlen(glob);
    return fnmatch(glob, name ? name : "", FNM_CASEFOLD) == 0 ||
           (length >= SHORT_ID_LENGTH && strncasecmp(glob, id, length) == 0);
}
