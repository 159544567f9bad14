/* The only output that libtcm makes unasked: one line on stderr, without stdio. */
#pragma once

void os_complain(const char *message);

/* Prints "tcm: FINDING at ADDRESS", and aborts. */
__attribute__((noreturn, cold)) void os_abort(const char *finding, const void *address);
