/* The path of the program's own file, which the loader does not know. Any thread may call; errno is
 * left alone. */
#pragma once

/* Call it early: a filter that the program installs later may forbid this where we cannot see it.
 * Only the first call does anything. */
void os_program_path_note(void);

/* Empty if it is unknown. */
const char *os_program_path(void);
