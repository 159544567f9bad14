/* Puts into words how a gRPC call failed. Only grpc.c uses it. */
#pragma once

#include "common/etcd/grpc.h"
#include "common/etcd/libcurl.h"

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
