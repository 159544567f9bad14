#include "common/etcd/etcd.h"

#include "common/basics.h"
#include "common/etcd/libcurl.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

#define DEFAULT_PREFIX "/tcm"

const struct grpc_method etcd_range = {"/etcdserverpb.KV/Range", &etcd__range_response__descriptor,
                                       false},
                         etcd_txn = {"/etcdserverpb.KV/Txn", &etcd__txn_response__descriptor,
                                     false},
                         etcd_watch = {"/etcdserverpb.Watch/Watch",
                                       &etcd__watch_response__descriptor, true},
                         etcd_lease_grant = {"/etcdserverpb.Lease/LeaseGrant",
                                             &etcd__lease_response__descriptor, false},
                         etcd_lease_renew = {"/etcdserverpb.Lease/LeaseKeepAlive",
                                             &etcd__lease_response__descriptor, false},
                         etcd_lease_revoke = {"/etcdserverpb.Lease/LeaseRevoke",
                                              &etcd__lease_response__descriptor, false};

static int length_without_slashes(const char *string)
{
    size_t length = strlen(string);
    while (length > 0 && string[length - 1] == '/')
        length--;
    return (int)length;
}

static bool is_host_and_port(const char *address, int length)
{
    const char *colon = memrchr(address, ':', (size_t)length);
    if (!colon || colon == address || !isdigit((unsigned char)colon[1]))
        return false;
    for (const char *next = address; next < colon; next++)
        if (!isalnum((unsigned char)*next) && !strchr(*address == '[' ? "[:.]" : "-._", *next))
            return false;
    char *end;
    long port = strtol(colon + 1, &end, 10);
    return end == address + length && port > 0 && port <= UINT16_MAX;
}

static char *add_endpoint(struct etcd_cluster *cluster, const char *typed)
{
    bool has_certificates = cluster->tls.cacert || cluster->tls.cert;
    bool says_http = strncasecmp(typed, "http://", strlen("http://")) == 0;
    bool says_https = strncasecmp(typed, "https://", strlen("https://")) == 0;
    const char *address = says_http || says_https ? strchr(typed, '/') + 2 : typed;
    int length = length_without_slashes(address);
    if (!is_host_and_port(address, length))
        return format_string("'%s' is not an etcd endpoint; write it as https://HOST:PORT", typed);
    if (says_http && has_certificates)
        return format_string("%s would not use the certificates; write https://", typed);
    if (cluster->url_count == ETCD_MAX_ENDPOINTS)
        return format_string("--etcd takes at most %d endpoints", ETCD_MAX_ENDPOINTS);
    cluster->urls[cluster->url_count++] = format_string(
        "%s://%.*s", says_https || has_certificates ? "https" : "http", length, address);
    return NULL;
}

static char *check_tls(const struct grpc_tls *tls)
{
    if (!tls->cert != !tls->key)
        return format_string("--etcd-cert and --etcd-key go together; give both");
    const char *paths[] = {tls->cacert, tls->cert, tls->key};
    for (size_t i = 0; i < ARRAY_LENGTH(paths); i++)
        if (paths[i] && eaccess(paths[i], R_OK) < 0)
            return format_string("cannot read %s: %s", paths[i], strerror(errno));
    return NULL;
}

char *etcd_cluster_init(struct etcd_cluster *cluster, const struct etcd_options *options)
{
    *cluster = (struct etcd_cluster){.tls = options->tls};
    const char *prefix = options->prefix ? options->prefix : DEFAULT_PREFIX;
    int prefix_length = length_without_slashes(prefix);
    if (prefix_length > ETCD_MAX_PREFIX_LENGTH)
        return format_string("--etcd-prefix takes at most %d bytes", ETCD_MAX_PREFIX_LENGTH);
    memcpy(cluster->prefix, prefix, (size_t)prefix_length);

    char *why = check_tls(&options->tls);
    CLEANUP(cleanup_free) char *list = must(strdup(options->endpoints));
    for (char *rest = list, *endpoint; !why && (endpoint = strsep(&rest, ", "));)
        if (*endpoint)
            why = add_endpoint(cluster, endpoint);
    if (why)
        return why;
    if (cluster->url_count == 0)
        return format_string("--etcd needs an endpoint, as in https://HOST:PORT");
    const char *missing = libcurl_load();
    return missing ? format_string("a fleet needs libcurl; install libcurl4 (%s)", missing) : NULL;
}

void etcd_cluster_free(struct etcd_cluster *cluster)
{
    for (size_t i = 0; i < cluster->url_count; i++)
        free(cluster->urls[i]);
}

ProtobufCBinaryData etcd_bytes(const char *string)
{
    return (ProtobufCBinaryData){strlen(string), (uint8_t *)string};
}

Etcd__RangeRequest etcd_get(const char *key)
{
    Etcd__RangeRequest range = ETCD__RANGE_REQUEST__INIT;
    range.key = etcd_bytes(key);
    return range;
}

Etcd__PutRequest etcd_put(const char *key, const char *value, int64_t lease)
{
    Etcd__PutRequest put = ETCD__PUT_REQUEST__INIT;
    put.key = etcd_bytes(key);
    put.value = etcd_bytes(value);
    put.lease = lease;
    return put;
}

Etcd__RequestOp etcd_operation(Etcd__RangeRequest *range, Etcd__PutRequest *put)
{
    Etcd__RequestOp operation = ETCD__REQUEST_OP__INIT;
    operation.range = range;
    operation.put = put;
    return operation;
}

const Etcd__KeyValue *etcd_found(const Etcd__RangeResponse *range)
{
    return range && range->n_kvs > 0 ? range->kvs[0] : NULL;
}

const Etcd__KeyValue *etcd_found_by(const Etcd__TxnResponse *txn, size_t index)
{
    return index < txn->n_responses ? etcd_found(txn->responses[index]->range) : NULL;
}
