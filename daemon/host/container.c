#include "daemon/host/container.h"

#include "common/basics.h"

#include <string.h>

#define HEX_DIGITS "0123456789abcdef"
enum {
    ID_LENGTH = 64,
    UID_LENGTH = 36,
    STATIC_POD_UID_LENGTH = 32,
};

/* ID, RUNTIME-ID or RUNTIME-ID.scope. A runtime's monitor has the id too, and is outside. */
static bool read_id(const char *name, char id[ID_LENGTH + 1])
{
    const char *dash = strrchr(name, '-');
    const char *colon = strrchr(name, ':');
    const char *start = colon ? colon + 1 : dash ? dash + 1 : name;
    if (strspn(start, HEX_DIGITS) != ID_LENGTH || strstr(name, "conmon") ||
        (start[ID_LENGTH] && strcmp(start + ID_LENGTH, ".scope") != 0))
        return false;
    copy_string(id, ID_LENGTH + 1, start);
    return true;
}

/* podUID, or systemd's kubepods-CLASS-podUID.slice with _ for each dash of the uid. */
static void read_pod_uid(const char *name, char uid[UID_LENGTH + 1])
{
    const char *start = strncmp(name, "pod", 3) == 0 ? name : strstr(name, "-pod");
    start = start ? strstr(start, "pod") + 3 : "";
    size_t length = strspn(start, HEX_DIGITS "-_");
    if (length != UID_LENGTH && length != STATIC_POD_UID_LENGTH)
        return;
    copy_string(uid, length + 1, start);
    for (char *bar; (bar = strchr(uid, '_'));)
        *bar = '-';
}

struct container *container_of_cgroup(const char *path)
{
    struct container found = {0};
    bool is_a_users = false; /* who may name cgroups, and must not pass for a pod */
    CLEANUP(cleanup_free) char *copy = must(strdup(path));
    for (char *rest = copy, *name; (name = strsep(&rest, "/"));) {
        is_a_users |= strncmp(name, "user@", 5) == 0;
        if (!is_a_users)
            read_pod_uid(name, found.pod_uid);
        if (!read_id(name, found.id))
            continue;
        size_t length = (size_t)(name - copy) + strlen(name);
        struct container *container = must(malloc(sizeof found + length + 1));
        *container = found;
        copy_string(container->cgroup, length + 1, path);
        return container;
    }
    return NULL;
}

bool container_is_same(const struct container *left, const struct container *right)
{
    return left && right && strcmp(left->cgroup, right->cgroup) == 0;
}
