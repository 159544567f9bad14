#include "common/etcd/grpc_reply.h"

#include "common/basics.h"

#include <arpa/inet.h>
#include <string.h>

enum {
    HTTP_OK = 200,
    HTTP_TOO_MANY_REQUESTS = 429,
    HTTP_BAD_GATEWAY = 502,
    HTTP_GATEWAY_TIMEOUT = 504,
};

void grpc_reply_add_header(struct grpc_reply *reply, const char *name, const char *value)
{
    reply->is_amid_headers = true;
    if (strcmp(name, ":status") == 0 && *value != '1') /* 1xx comes before the real one */
        reply->http_status = strtol(value, NULL, 10);
    else if (strcmp(name, "content-type") == 0)
        copy_string(reply->content_type, sizeof reply->content_type, value);
    else if (strcmp(name, "grpc-status") == 0)
        reply->status = strtol(value, NULL, 10);
    else if (strcmp(name, "grpc-message") == 0)
        copy_string(reply->message, sizeof reply->message, value);
}

static bool is_grpc(const struct grpc_reply *reply)
{
    return reply->http_status == HTTP_OK &&
           strncasecmp(reply->content_type, "application/grpc", strlen("application/grpc")) == 0;
}

ProtobufCMessage *grpc_reply_take(struct grpc_reply *reply, const ProtobufCMessageDescriptor *type,
                                  size_t max_bytes)
{
    struct grpc_prefix prefix;
    if (!is_grpc(reply) ||
        evbuffer_copyout(reply->body, &prefix, sizeof prefix) < (ssize_t)sizeof prefix)
        return NULL;
    size_t length = ntohl(prefix.length);
    if (length > max_bytes) {
        reply->fault = "its answer is too large; remove the key that tcmctl did not write";
        return NULL;
    }
    if (evbuffer_get_length(reply->body) < sizeof prefix + length)
        return NULL;
    const uint8_t *bytes = must(evbuffer_pullup(reply->body, (ssize_t)(sizeof prefix + length)));
    ProtobufCMessage *message =
        protobuf_c_message_unpack(type, NULL, length, bytes + sizeof prefix);
    evbuffer_drain(reply->body, sizeof prefix + length);
    if (!message)
        reply->fault = "its answer cannot be read; is that etcd's client port?";
    return message;
}

static bool may_pass(const struct grpc_reply *reply)
{
    long status = reply->status, http = reply->http_status;
    if (status == 0)
        return http == HTTP_TOO_MANY_REQUESTS ||
               (http >= HTTP_BAD_GATEWAY && http <= HTTP_GATEWAY_TIMEOUT);
    return status == GRPC_STATUS_CANCELLED || status == GRPC_STATUS_UNKNOWN ||
           status == GRPC_STATUS_DEADLINE_EXCEEDED || status == GRPC_STATUS_INTERNAL ||
           status == GRPC_STATUS_UNAVAILABLE;
}

bool grpc_reply_has_failed(const struct grpc_reply *reply, struct grpc_error *error)
{
    if (reply->is_amid_headers)
        return false;
    if (reply->fault)
        *error = grpc_error(GRPC_UNREACHABLE, "%s", reply->fault);
    else if (reply->status != 0 && *reply->message)
        *error = grpc_error(may_pass(reply) ? GRPC_BUSY : GRPC_REFUSED, "%s", reply->message);
    else if (reply->status != 0)
        *error = grpc_error(may_pass(reply) ? GRPC_BUSY : GRPC_REFUSED,
                            "it answered with gRPC status %ld", reply->status);
    else if (reply->http_status == 0 || is_grpc(reply))
        return false;
    else if (reply->http_status != HTTP_OK)
        *error = grpc_error(may_pass(reply) ? GRPC_BUSY : GRPC_UNREACHABLE,
                            "it answered with HTTP status %ld; check the address, and that any "
                            "proxy there can reach etcd and passes gRPC on",
                            reply->http_status);
    else
        *error = grpc_error(GRPC_UNREACHABLE,
                            "it answered with %s, not with gRPC; check the address, and that any "
                            "proxy there passes gRPC on",
                            *reply->content_type ? reply->content_type : "plain HTTP");
    error->status = reply->status;
    return true;
}

struct grpc_error grpc_error(enum grpc_failure failure, const char *format, ...)
{
    struct grpc_error error = {.failure = failure};
    WITH_ARGUMENTS(format, vsnprintf(error.text, sizeof error.text, format, arguments));
    return error;
}
