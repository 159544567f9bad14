/* Serves /metrics by libevent's evhttp, one request a connection.
 *
 * In libevent 2.1, evhttp neither limits its connections nor says when one ends, so anyone who
 * reached the port could use up the descriptors that processes need. So the server makes each
 * connection's stream itself and keeps a reference, and a new one pushes the oldest out. */
#pragma once

#include "daemon/roles/metrics/page.h"

/* `address` is as for port_open, so the server may begin to listen only later. */
struct metrics_server *metrics_server_open(struct event_base *base,
                                           const struct page_sources *sources, const char *address);

void metrics_server_close(struct metrics_server **server);
