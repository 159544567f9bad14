/* The names of the host's containers, from what the kubelet, podman and Docker leave on disk. No
 * API is called. Reading may block, so it is a job's work. */
#pragma once

#include "daemon/host/container.h"

#include <stddef.h>

struct container_entry {
    char key[65]; /* a container's id, or a pod's uid */
    struct container_names names;
};

/* Zeroed, it is empty. */
struct container_list {
    struct container_entry *entries;
    size_t count;
};

/* Adds whatever it may read. `root` goes before each path, and is "" for the host's own. */
void container_list_read(struct container_list *list, const char *root);

/* The best names that the list has for that container, or NULL. */
const struct container_names *container_list_find(const struct container_list *list,
                                                  const struct container *container);

void container_list_free(struct container_list *list);
