#include "common/etcd/etcd.h"

#include "common/basics.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#define DEFAULT_PREFIX "/tcm"

enum {
    MAX_PASSWORD_BYTES = 1024
};

const struct grpc_method etcd_range = {"/etcdserverpb.KV/Range", &etcd__range_response__descriptor,
                                       GRPC_UNARY};
const struct grpc_method etcd_txn = {"/etcdserverpb.KV/Txn", &etcd__txn_response__descriptor,
                                     GRPC_UNARY};
const struct grpc_method etcd_watch = {"/etcdserverpb.Watch/Watch",
                                       &etcd__watch_response__descriptor, GRPC_STREAM};
const struct grpc_method etcd_lease_grant = {"/etcdserverpb.Lease/LeaseGrant",
                                             &etcd__lease_response__descriptor, GRPC_UNARY};
const struct grpc_method etcd_lease_renew = {"/etcdserverpb.Lease/LeaseKeepAlive",
                                             &etcd__lease_response__descriptor, GRPC_STREAM_ONCE};
const struct grpc_method etcd_lease_revoke = {"/etcdserverpb.Lease/LeaseRevoke",
                                              &etcd__lease_response__descriptor, GRPC_UNARY};

static int length_without_slashes(const char *string)
{
    size_t length = strlen(string);
    while (length > 0 && string[length - 1] == '/')
        length--;
    return (int)length;
}

static char *add_endpoint(struct etcd_cluster *cluster, const char *typed)
{
    bool has_certificates = cluster->tls.cacert || cluster->tls.cert;
    bool says_http = strncasecmp(typed, "http://", strlen("http://")) == 0;
    bool says_https = strncasecmp(typed, "https://", strlen("https://")) == 0;
    const char *address = says_http || says_https ? strchr(typed, '/') + 2 : typed;
    CLEANUP(cleanup_free)
    char *bare = must(strndup(address, (size_t)length_without_slashes(address)));
    struct lookup_name name;
    if (!lookup_parse(bare, &name) || !*name.host)
        return format_string("'%s' is not an etcd endpoint; write it as https://HOST:PORT", typed);
    if (says_http && has_certificates)
        return format_string("%s would not use the certificates; write https://", typed);
    if (cluster->endpoint_count == ETCD_MAX_ENDPOINTS)
        return format_string("--etcd takes at most %d endpoints", ETCD_MAX_ENDPOINTS);
    bool has_tls = says_https || has_certificates;
    cluster->endpoints[cluster->endpoint_count++] =
        (struct grpc_server){format_string("%s://%s", has_tls ? "https" : "http", bare), name,
                             has_tls ? &cluster->tls : NULL};
    return NULL;
}

static char *check_tls(const struct tls_files *tls)
{
    if (!tls->cert != !tls->key)
        return format_string("--etcd-cert and --etcd-key go together; give both");
    const char *paths[] = {tls->cacert, tls->cert, tls->key};
    for (size_t i = 0; i < ARRAY_LENGTH(paths); i++)
        if (paths[i] && eaccess(paths[i], R_OK) < 0)
            return format_string("cannot read %s: %s", paths[i], strerror(errno));
    return NULL;
}

/* The first line. Returns NULL, with errno set, or at 0 if that line is empty. */
static char *read_password(const char *path)
{
    CLEANUP(cleanup_fclose) FILE *file = fopen(path, "re");
    char line[MAX_PASSWORD_BYTES + 1] = "";
    if (!file || (!fgets(line, sizeof line, file) && ferror(file)))
        return NULL;
    size_t length = strcspn(line, "\r\n");
    errno = 0;
    return length > 0 ? must(strndup(line, length)) : NULL;
}

/* No message repeats a value, which may be a password in the wrong place. */
static char *take_login(struct etcd_cluster *cluster, const struct etcd_options *options)
{
    if (strchr(options->endpoints, '@'))
        return format_string("--etcd takes no user or password; give --etcd-user and "
                             "--etcd-password-file");
    if (options->user && (!*options->user || strchr(options->user, ':')))
        return format_string("--etcd-user takes only a name; put the password in a file, and give "
                             "--etcd-password-file");
    if (!options->user != !options->password_file)
        return format_string("--etcd-user and --etcd-password-file go together; give both");
    if (options->user && !(cluster->first_password = read_password(options->password_file)))
        return format_string("cannot use the file that --etcd-password-file names: %s",
                             errno ? strerror(errno)
                                   : "its first line is empty; put the password there");
    cluster->user = options->user;
    cluster->password_file = options->password_file;
    return NULL;
}

char *etcd_cluster_password(const struct etcd_cluster *cluster)
{
    /* A pipe has nothing more, and would hold us up. */
    struct stat status;
    bool is_file = stat(cluster->password_file, &status) == 0 && S_ISREG(status.st_mode);
    return (is_file ? read_password(cluster->password_file) : NULL)
               ?: must(strdup(cluster->first_password));
}

char *etcd_cluster_init(struct etcd_cluster *cluster, const struct etcd_options *options)
{
    *cluster = (struct etcd_cluster){.tls = options->tls};
    const char *prefix = options->prefix ? options->prefix : DEFAULT_PREFIX;
    int prefix_length = length_without_slashes(prefix);
    if (prefix_length > ETCD_MAX_PREFIX_LENGTH)
        return format_string("--etcd-prefix takes at most %d bytes", ETCD_MAX_PREFIX_LENGTH);
    memcpy(cluster->prefix, prefix, (size_t)prefix_length);

    char *why = check_tls(&options->tls) ?: take_login(cluster, options);
    CLEANUP(cleanup_free) char *list = must(strdup(options->endpoints));
    for (char *rest = list, *endpoint; !why && (endpoint = strsep(&rest, ", "));)
        if (*endpoint)
            why = add_endpoint(cluster, endpoint);
    if (why)
        return why;
    if (cluster->endpoint_count == 0)
        return format_string("--etcd needs an endpoint, as in https://HOST:PORT");
    return NULL;
}

void etcd_cluster_free(struct etcd_cluster *cluster)
{
    for (size_t i = 0; i < cluster->endpoint_count; i++)
        free(cluster->endpoints[i].url);
    free(cluster->first_password);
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
