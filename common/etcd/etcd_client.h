/* Calls to a cluster, through one endpoint at a time. If the cluster has a user, the client logs in
 * before its first call, and again when etcd no longer takes the token. Errors name the endpoint,
 * and never the password. */
#pragma once

#include "common/etcd/etcd.h"

#include <sys/queue.h>

/* The caller sets the first four, and zeroes the rest. */
struct etcd_client {
    struct event_base *base;
    const struct etcd_cluster *cluster;
    size_t max_response_bytes;
    size_t endpoint;

    struct grpc_channel *channel; /* NULL until the next call connects */
    LIST_HEAD(, etcd_call) calls;
    bool has_logged_in;
    char *token; /* NULL if etcd wants none */
};

/* As grpc_call, with a message that is not packed. The handler may hang up. */
void etcd_client_call(struct etcd_client *client, const struct grpc_method *method,
                      const void *request, long timeout_ms, grpc_handler *handler, void *context);

/* Closes the connection, and calls no more handlers. The next call uses the same token. */
void etcd_client_hang_up(struct etcd_client *client);

/* Hangs up, and leaves nothing to free. The next call starts afresh, with the next endpoint. */
void etcd_client_reset(struct etcd_client *client);

const char *etcd_client_url(const struct etcd_client *client);
