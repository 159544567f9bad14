/* Any library may wrap a function of libc, and its wrapper may allocate, as libfaketime's do.
 * Called from inside malloc, it would come back to us for ever, or find our locks held. glibc's own
 * malloc is immune, because its calls never leave libc. So libtcm points each of its own imports
 * that leads elsewhere back at libc. The program's calls are not affected.
 *
 * Threads: any. errno is left alone. */
#pragma once

/* Call before any function of libc. Only the first call does anything. */
void binding_settle(void);
