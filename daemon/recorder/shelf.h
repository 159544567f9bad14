/* The directory of incidents: one file for each, named after its id. All of this may block, and any
 * thread may call it. */
#pragma once

#include "common/incident.h"

#include <sys/types.h>

/* A file, as far as tcmd must remember it. */
struct shelf_entry {
    uint64_t id;
    size_t bytes;
    /* Both lie in the arena, and are NULL for a file that cannot be read. */
    Tcm__Incident *incident;
    Tcm__Clearance *clearance;
    struct arena arena;
};

struct shelf_entry shelf_entry_of(const Tcm__StoredPicture *stored, size_t bytes);

/* Every file, in order of id, for the caller to free. It removes unfinished ones. */
struct shelf_entry *shelf_list(const char *directory, size_t *count);

/* Returns the file's length, or a negative errno. */
ssize_t shelf_write(const char *directory, const Tcm__StoredPicture *stored);

/* Returns NULL, or what is wrong with the file. */
const char *shelf_read(const char *directory, uint64_t id, struct arena *arena,
                       Tcm__StoredPicture **stored);

void shelf_remove(const char *directory, uint64_t id);

/* For the caller to free. */
char *shelf_path(const char *directory, uint64_t id);
