/* The file that a profile is written to, in the format that its name or --format asks for.
 *
 * Each returns 0, or prints why not and returns the exit status. */
#pragma once

#include "tools/tcmctl/profile/model.h"
#include "tools/tcmctl/shared/command.h"

#include <jansson.h>

#define PROFILE_FILE_HELP                                                                    \
    "FILE.svg is a flame graph, FILE.folded and FILE.txt are folded stacks, and any other\n" \
    "name, such as heap.pb.gz, is for pprof."

struct profile_file {
    const char *path; /* NULL if none was asked for */
    const struct profile_format *format;
};

/* From the option of that name, and --format. */
int profile_file_plan(struct profile_file *file, const struct invocation *invocation,
                      const char *option);

int profile_file_write(const struct profile_file *file, const struct profile *profile);

/* Writes the file, if any, and names it in the result. Then it emits that, unless the file is the
 * standard output. It takes the caller's reference. */
int profile_file_emit(const struct profile_file *file, const struct profile *profile,
                      json_t *result, void (*render_text)(const json_t *result));

/* The value of --sysroot, or NULL. */
int profile_check_sysroot(const char *sysroot);
