/* Serves GET /metrics over HTTP, one request a connection.
 *
 * libevent 2.1's evhttp cannot limit its connections, so anyone who reached the port could use up
 * the descriptors that processes need. Here a new connection pushes the oldest out. */
#pragma once

#include "daemon/roles/metrics/page.h"

/* `address` is HOST:PORT, or [HOST]:PORT for IPv6. Logs the cause and returns NULL on failure. */
struct metrics_server *metrics_server_open(struct event_base *base,
                                           const struct page_sources *sources, const char *address);

void metrics_server_close(struct metrics_server **server);
