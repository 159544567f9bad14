/* A process's name, wherever a command takes a pid. */
#pragma once

#include <stdbool.h>

/* If the operand is the name of one process, replaces it with that pid, in memory that lasts. A pid
 * stays as it is, and so does a file's path if the command takes one. Returns 0, or prints why the
 * operand stands for nothing or for several, and returns the exit status. */
int name_resolve(char **operand, bool may_be_file);
