/* What a server sends for one gRPC call: its messages, or why there are none. */
#pragma once

#include <event2/buffer.h>
#include <protobuf-c/protobuf-c.h>
#include <stdbool.h>

/* gRPC's status codes. */
enum {
    GRPC_STATUS_CANCELLED = 1,
    GRPC_STATUS_UNKNOWN = 2,
    GRPC_STATUS_DEADLINE_EXCEEDED = 4,
    GRPC_STATUS_PERMISSION_DENIED = 7,
    GRPC_STATUS_INTERNAL = 13,
    GRPC_STATUS_UNAVAILABLE = 14,
    GRPC_STATUS_UNAUTHENTICATED = 16,
};

enum grpc_failure {
    GRPC_UNREACHABLE, /* another server may do better */
    GRPC_BUSY,        /* so may this one, later */
    GRPC_REFUSED,     /* the server has understood, and said no */
};

struct grpc_error {
    enum grpc_failure failure;
    long status;    /* 0 unless the server gave one */
    char text[640]; /* details that vary from try to try come last, in brackets */
};

/* Comes before each message, in both directions. */
struct __attribute__((packed)) grpc_prefix {
    uint8_t is_compressed;
    uint32_t length; /* big-endian */
};

/* It starts zeroed, but for the body. */
struct grpc_reply {
    struct evbuffer *body;
    bool is_amid_headers; /* a block of them may come in pieces */
    long http_status;
    char content_type[64];
    long status;
    char message[256];
    const char *fault; /* in the body */
};

/* Takes any of the headers and trailers. The caller clears is_amid_headers after the last. */
void grpc_reply_add_header(struct grpc_reply *reply, const char *name, const char *value);

/* Returns the next message for the caller to free, or NULL if no whole one has come. */
ProtobufCMessage *grpc_reply_take(struct grpc_reply *reply, const ProtobufCMessageDescriptor *type,
                                  size_t max_bytes);

/* Whether what has come so far shows that the call has failed. If so, it fills in the error. */
bool grpc_reply_has_failed(const struct grpc_reply *reply, struct grpc_error *error);

__attribute__((format(printf, 2, 3))) struct grpc_error grpc_error(enum grpc_failure failure,
                                                                   const char *format, ...);
