/* Where etcd is, and the calls that it takes. tcmd and tcmctl spell the settings alike. */
#pragma once

#include "common/etcd/etcd.pb-c.h"
#include "common/etcd/grpc.h"

enum {
    ETCD_MAX_ENDPOINTS = 16,
    ETCD_MAX_PREFIX_LENGTH = 128,
};

/* As typed; what was not given is NULL. */
struct etcd_options {
    const char *endpoints;
    const char *prefix;
    struct tls_files tls;
    const char *user;
    const char *password_file;
};

/* It points into itself, and to the options' strings. */
struct etcd_cluster {
    struct grpc_server endpoints[ETCD_MAX_ENDPOINTS];
    size_t endpoint_count;
    char prefix[ETCD_MAX_PREFIX_LENGTH + 1]; /* with no slash at its end */
    struct tls_files tls;
    const char *user; /* NULL without a login */
    const char *password_file;
    char *first_password;
};

/* Checks the options, and reads the password, which waits if that comes from a pipe. Returns NULL,
 * or the cause and the fix for the caller to free. Either way the cluster must be freed. */
char *etcd_cluster_init(struct etcd_cluster *cluster, const struct etcd_options *options);
void etcd_cluster_free(struct etcd_cluster *cluster);

/* What its file holds now, or else held at first. The caller frees it. */
char *etcd_cluster_password(const struct etcd_cluster *cluster);

extern const struct grpc_method etcd_range, etcd_txn, etcd_watch;
extern const struct grpc_method etcd_lease_grant, etcd_lease_renew, etcd_lease_revoke;

/* These point to the strings that they are given. */
ProtobufCBinaryData etcd_bytes(const char *string);
Etcd__RangeRequest etcd_get(const char *key);
Etcd__PutRequest etcd_put(const char *key, const char *value, int64_t lease);
Etcd__RequestOp etcd_operation(Etcd__RangeRequest *range, Etcd__PutRequest *put);

/* The first key found, or NULL: by a range, and by the operation of a transaction at that index. */
const Etcd__KeyValue *etcd_found(const Etcd__RangeResponse *range);
const Etcd__KeyValue *etcd_found_by(const Etcd__TxnResponse *txn, size_t index);
