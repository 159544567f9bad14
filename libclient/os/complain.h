/* The only output that libtcm makes unasked: one line on stderr, without stdio. */
#pragma once

#include "libclient/os/compiler.h"

/* Set on a thread with a descriptor table of its own, which has to fetch the program's stderr. */
extern HIDDEN THREAD_LOCAL bool os_complain_from_isolation;

void os_complain(const char *message);

/* Prints "tcm: FINDING at ADDRESS", and aborts. */
__attribute__((noreturn, cold)) void os_abort(const char *finding, const void *address);
