/* Runs a function on another stack, since malloc may be called on a very small one. Unlike
 * swapcontext, this makes no system call, and debuggers and unwinders see through it. */
#pragma once

#include "libclient/os/compiler.h"

/* `top` is the end of the stack, aligned to 16 bytes. */
HIDDEN void os_call_on_stack(void (*function)(void), void *top);
