/* gRPC calls over one connection, by nghttp2 on a libevent loop. Nothing here waits. Once the
 * connection has failed or a call has timed out, every call fails, and the channel is of no more
 * use. SIGPIPE must be ignored while the loop runs.
 *
 * etcd's JSON gateway would be simpler to speak to, but it cannot take a client's identity from its
 * certificate, and it decodes and encodes every message a second time. */
#pragma once

#include "common/etcd/grpc_reply.h"
#include "common/etcd/tls.h"
#include "common/lookup.h"

/* Every call sends one request. etcd's proxy takes the end of a client's stream as the end of the
 * call, so a stream's stays open for as long as a response is wanted. */
enum grpc_kind {
    GRPC_UNARY,
    GRPC_STREAM_ONCE, /* a stream, of which we take the first response */
    GRPC_STREAM,
};

struct grpc_method {
    const char *path;
    const ProtobufCMessageDescriptor *response;
    enum grpc_kind kind;
};

struct grpc_request {
    const struct grpc_method *method;
    ProtobufCBinaryData message; /* packed */
    long timeout_ms;             /* for the first response */
};

struct grpc_server {
    char *url; /* http:// or https://, and then the name as it was typed */
    struct lookup_name name;
    const struct tls_files *tls; /* NULL without TLS */
};

/* Gets either a response or an error, which last until it returns. It is called once, or for a
 * GRPC_STREAM until it gets an error. It may start calls, and may free the channel. */
typedef void grpc_handler(void *context, const void *response, const struct grpc_error *error);

/* The server must outlive it. */
struct grpc_channel *grpc_channel_new(struct event_base *base, const struct grpc_server *server,
                                      size_t max_response_bytes);

/* Closes its connection, and calls no more handlers. Takes NULL. */
void grpc_channel_free(struct grpc_channel *channel);

/* Copies the request, and the token, which may be NULL. Never calls the handler itself. */
void grpc_call(struct grpc_channel *channel, const struct grpc_request *request, const char *token,
               grpc_handler *handler, void *context);
