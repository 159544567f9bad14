/* What a program's or a library's file says about the malloc that will serve it. */
#pragma once

#include <stdbool.h>

/* All are false of a file that is not ELF, such as a script, or that cannot be read. */
struct program {
    bool is_static;
    bool is_go;
    bool is_foreign; /* built for another architecture than tcmctl, and so than libtcm */
    bool has_malloc; /* it exports one */
    bool has_libtcm; /* linked into the file itself */
};

struct program program_examine(const char *path);

/* Why a preloaded libtcm does not serve this program, and what to do: words to follow its name.
 * NULL if nothing stands in the way. */
const char *program_obstacle(struct program program, bool gains_privileges);

/* Prints a warning if that is so of the program that execvp would run. */
void program_warn_of_obstacle(const char *command);
