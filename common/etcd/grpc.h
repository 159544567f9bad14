/* gRPC calls to one server, by libcurl's HTTP/2 on a libevent loop. Nothing here waits, not even
 * for a name to resolve. libcurl_load must have succeeded.
 *
 * etcd's JSON gateway would be simpler to speak to, but it cannot take a client's identity from its
 * certificate, and it decodes and encodes every message a second time. */
#pragma once

#include "common/etcd/grpc_outcome.h"

#include <event2/event.h>
#include <protobuf-c/protobuf-c.h>

struct grpc_method {
    const char *path;
    const ProtobufCMessageDescriptor *response;
    bool is_stream; /* of responses; every call sends one request */
};

/* Gets either a response or an error, which last until it returns. It is called once, or for a
 * stream until it gets an error. It may start calls, and may free the channel. */
typedef void grpc_handler(void *context, const void *response, const struct grpc_error *error);

/* Connects when first used. The URL and `tls` must outlive it. */
struct grpc_channel *grpc_channel_new(struct event_base *base, const char *url,
                                      const struct grpc_tls *tls, long max_response_bytes);

/* Closes its connections, and calls no more handlers. Takes NULL. */
void grpc_channel_free(struct grpc_channel *channel);

/* For a stream, the timeout covers only connecting. Never calls the handler itself. */
void grpc_call(struct grpc_channel *channel, const struct grpc_method *method, const void *request,
               long timeout_ms, grpc_handler *handler, void *context);
