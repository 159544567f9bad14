/* How a gRPC call failed, and that in words. */
#pragma once

#include "common/etcd/libcurl.h"

#include <stdbool.h>

/* Paths of PEM files; each may be NULL. */
struct grpc_tls {
    const char *cacert;
    const char *cert;
    const char *key;
};

enum grpc_failure {
    GRPC_UNREACHABLE, /* another server may do better */
    GRPC_BUSY,        /* so may this one, later */
    GRPC_REFUSED,     /* the server has understood, and said no */
};

struct grpc_error {
    enum grpc_failure failure;
    char text[512];
};

/* Zeroed, nothing has gone wrong. */
struct grpc_outcome {
    const char *fault; /* found by us */
    long status;       /* with `message`, from the server */
    char message[256];
    CURLcode code; /* with `detail`, from libcurl */
    char detail[CURL_ERROR_SIZE];
};

/* Takes any line of the response's headers or trailers. */
void grpc_outcome_read_header(struct grpc_outcome *outcome, const char *line, size_t length);

struct grpc_error grpc_outcome_explain(const struct grpc_outcome *outcome, const char *url,
                                       const struct grpc_tls *tls);
