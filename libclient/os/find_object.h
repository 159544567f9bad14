/* glibc's _dl_find_object, which came in 2.35, and a stand-in for it. Neither takes a lock or
 * allocates, so both work inside malloc, in a signal handler and after a fork.
 *
 * Threads: any. errno is left alone. */
#pragma once

#include "libclient/os/compiler.h"

#include <dlfcn.h>
#include <link.h>

#if !__GLIBC_PREREQ(2, 35)
struct dl_find_object {
    unsigned long long dlfo_flags;
    void *dlfo_map_start;
    void *dlfo_map_end;
    struct link_map *dlfo_link_map;
    void *dlfo_eh_frame;
    unsigned long long reserved[7];
};
#endif

/* For an address of code, whose module nobody unloads meanwhile. False if it lies in none. */
bool os_find_object(const void *code, struct dl_find_object *found);

/* The stand-in alone. It does not see what dlmopen has put in another namespace. */
bool os_find_object_in_list(const void *code, struct dl_find_object *found);
