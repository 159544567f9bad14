/* The file that holds the fleet's last good policy. A thread writes it, since a disk can stall, and
 * replaces it in one step, so that a crash leaves the old content or the new. */
#pragma once

#include <event2/event.h>
#include <stddef.h>

/* The handler is called on the loop once the last content given has been written, or has failed to
 * be, with 0 or a negative errno. */
struct store *store_open(struct event_base *base, const char *directory, const char *name,
                         void (*on_saved)(void *context, int error), void *context);

/* Waits for what is still to be written. */
void store_close(struct store *store);

const char *store_path(const struct store *store);

/* Blocks. Returns the length, with bytes for the caller to free, or a negative errno: -EPERM if
 * another user could have written the file. */
ssize_t store_load(const struct store *store, char **bytes);

/* Takes the string over. */
void store_save(struct store *store, char *content);
