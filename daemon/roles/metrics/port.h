/* A TCP port to listen on, which may not be there yet: its address can appear late, its name may
 * not resolve, or another program may still hold it. It says why, and keeps trying. */
#pragma once

#include "common/lookup.h"

/* Gets the listening socket, to keep. It is called once, and before port_open returns if a numeric
 * address can be bound at once. */
typedef void port_handler(void *context, int fd);

/* `address` must be one that lookup_parse takes, and outlive it. With no host, that is every
 * address, of IPv4 and IPv6. */
struct port *port_open(struct event_base *base, const char *address, port_handler *handler,
                       void *context);
void port_close(struct port *port);
