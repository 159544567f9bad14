/* What is known of a file that a process has mapped, by which it is sought. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    MAX_BUILD_ID_BYTES = 64
};

struct mapped_file {
    uint32_t pid;   /* 0 if the process has gone, as for a core */
    uint64_t start; /* of any one mapping of the file */
    uint64_t end;
    const char *path;    /* as the kernel shows it */
    const char *sysroot; /* a directory to look in first, or NULL */
    /* Judges each file that is found; may be NULL if there is a build ID. `is_vouched_for` if the
     * kernel says that it is the one. */
    bool (*is_same)(int fd, bool is_vouched_for, void *context);
    void *context;
    const char *build_id;  /* in hexadecimal; NULL or empty if it is not known */
    const char *copy_path; /* of a copy that is known to be the file, or NULL */
};

/* Without the mark that the kernel gives a deleted file. The caller frees it. */
char *mapped_file_plain_path(const char *path);

void mapped_file_spell_build_id(char text[2 * MAX_BUILD_ID_BYTES + 1], const void *id,
                                size_t bytes);
