/* The container that a cgroup belongs to, by the names that runtimes and the kubelet give cgroups.
 */
#pragma once

#include <stdbool.h>

/* What people call it. Each is empty if unknown. The sizes are Kubernetes' limits. */
struct container_names {
    char namespace[64];
    char pod[254];
    char name[254];
};

struct container {
    char id[65];
    char pod_uid[37]; /* empty outside Kubernetes */
    struct container_names names;
    bool is_nameless; /* its name has been sought for as long as one may take to appear */
    char cgroup[];    /* the path down to its own */
};

/* The outermost container on that path, since whatever lies deeper was named by its processes. NULL
 * if there is none. The caller frees it. */
struct container *container_of_cgroup(const char *path);

/* Either may be NULL, which is no container and so not the same. */
bool container_is_same(const struct container *left, const struct container *right);

static inline bool container_awaits_name(const struct container *container)
{
    return container && !*container->names.name && !container->is_nameless;
}
