/* Makes a TCP connection without waiting: looks the name up, and tries its addresses in turn. */
#pragma once

#include "common/lookup.h"

/* Gets the socket, to keep; or -1 and the cause. It is called once, from the loop. */
typedef void dial_handler(void *context, int fd, const char *error);

struct dial *dial_start(struct event_base *base, const struct lookup_name *name,
                        dial_handler *handler, void *context);

/* At any time, in the handler too. Takes NULL. */
void dial_free(struct dial *dial);
