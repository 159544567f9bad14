#include "tools/tcmctl/fleet/cluster.h"

#include <errno.h>
#include <signal.h>
#include <string.h>

enum {
    CALL_TIMEOUT_MS = 4000,
    PATIENCE_MS = 12000,
    RETRY_PAUSE_MS = 200,
    MAX_RESPONSE_BYTES = 64 << 20,
};

static const char *setting(const struct invocation *invocation, const char *option,
                           const char *variable)
{
    const char *inherited = getenv(variable);
    return command_option(invocation, option) ?: inherited && *inherited ? inherited : NULL;
}

int cluster_open(struct cluster *cluster, const struct invocation *invocation)
{
    struct etcd_options options = {
        .endpoints = setting(invocation, "etcd", "TCMCTL_ETCD"),
        .prefix = setting(invocation, "etcd-prefix", "TCMCTL_ETCD_PREFIX"),
        .tls.cacert = setting(invocation, "etcd-cacert", "TCMCTL_ETCD_CACERT"),
        .tls.cert = setting(invocation, "etcd-cert", "TCMCTL_ETCD_CERT"),
        .tls.key = setting(invocation, "etcd-key", "TCMCTL_ETCD_KEY"),
        .user = setting(invocation, "etcd-user", "TCMCTL_ETCD_USER"),
        .password_file = setting(invocation, "etcd-password-file", "TCMCTL_ETCD_PASSWORD_FILE"),
    };
    if (!options.endpoints)
        return command_misused(invocation, "say where etcd is, with --etcd URL or $TCMCTL_ETCD");
    CLEANUP(cleanup_free) char *why = etcd_cluster_init(&cluster->etcd, &options);
    if (why)
        return command_misused(invocation, "%s", why);
    cluster->client = (struct etcd_client){must(event_base_new()), &cluster->etcd,
                                           .max_response_bytes = MAX_RESPONSE_BYTES};
    return EXIT_SUCCESS;
}

void cluster_close(struct cluster *cluster)
{
    if (cluster->client.base) {
        etcd_client_reset(&cluster->client);
        event_base_free(cluster->client.base);
    }
    etcd_cluster_free(&cluster->etcd);
}

struct attempt {
    cluster_reader *reader;
    void *context;
    bool is_over;
    struct grpc_error error; /* with no text, on success */
};

static void on_answer(void *context, const void *response, const struct grpc_error *error)
{
    struct attempt *attempt = context;
    attempt->is_over = true;
    if (error)
        attempt->error = *error;
    else
        attempt->reader(attempt->context, response);
}

/* After a failure, it leaves the next endpoint to be tried. */
static struct grpc_error try_endpoint(struct cluster *cluster, const struct grpc_method *method,
                                      const void *request, struct attempt attempt)
{
    sighandler_t on_broken_pipe = signal(SIGPIPE, SIG_IGN);
    etcd_client_call(&cluster->client, method, request, CALL_TIMEOUT_MS, on_answer, &attempt);
    while (!attempt.is_over)
        event_base_loop(cluster->client.base, EVLOOP_ONCE);
    if (*attempt.error.text)
        etcd_client_reset(&cluster->client);
    signal(SIGPIPE, on_broken_pipe);
    return attempt.error;
}

int cluster_call(struct cluster *cluster, const struct grpc_method *method, const void *request,
                 cluster_reader *reader, void *context)
{
    uint64_t deadline_ms = monotonic_ms() + PATIENCE_MS;
    struct grpc_error errors[ETCD_MAX_ENDPOINTS];
    size_t tried_count;
    for (bool may_pass = true; may_pass; usleep(may_pass ? RETRY_PAUSE_MS * 1000 : 0)) {
        may_pass = false;
        for (tried_count = 0; tried_count < cluster->etcd.endpoint_count; tried_count++) {
            struct grpc_error *error = &errors[tried_count];
            *error = try_endpoint(cluster, method, request,
                                  (struct attempt){reader, .context = context});
            if (!*error->text)
                return EXIT_SUCCESS;
            if (error->failure == GRPC_REFUSED)
                return command_fail("%s", error->text);
            may_pass |= error->failure == GRPC_BUSY;
        }
        may_pass &= monotonic_ms() < deadline_ms;
    }
    for (size_t i = 0; i < tried_count; i++)
        command_fail("%s", errors[i].text);
    return EXIT_FAILURE;
}

struct layout_key cluster_folder_end(const struct layout_key *folder)
{
    struct layout_key end = *folder;
    end.text[strlen(end.text) - 1]++;
    return end;
}

struct scan {
    size_t folder_length;
    cluster_visitor *visitor;
    void *context;
    ProtobufCBinaryData next_key;
    bool has_more;
};

static void read_page(void *context, const void *response)
{
    struct scan *scan = context;
    const Etcd__RangeResponse *page = response;
    scan->has_more = page->more && page->n_kvs > 0;
    for (size_t i = 0; i < page->n_kvs; i++) {
        /* The key with a NUL added is both a string and the least key that can follow. */
        ProtobufCBinaryData key = page->kvs[i]->key;
        free(scan->next_key.data);
        scan->next_key = (ProtobufCBinaryData){key.len + 1, must(calloc(key.len + 1, 1))};
        memcpy(scan->next_key.data, key.data, key.len);
        json_auto_t *value = NULL;
        layout_parse(page->kvs[i]->value, &value);
        scan->visitor(scan->context,
                      (const char *)scan->next_key.data + MIN(scan->folder_length, key.len), value);
    }
}

int cluster_scan(struct cluster *cluster, const struct layout_key *folder, int64_t page_size,
                 cluster_visitor *visitor, void *context)
{
    struct scan scan = {strlen(folder->text), visitor, .context = context};
    struct layout_key end = cluster_folder_end(folder);
    Etcd__RangeRequest range = etcd_get(folder->text);
    range.range_end = etcd_bytes(end.text);
    range.limit = page_size;
    int status;
    while ((status = cluster_call(cluster, &etcd_range, &range, read_page, &scan)) == 0 &&
           scan.has_more)
        range.key = scan.next_key;
    free(scan.next_key.data);
    return status;
}

static void read_rollout(void *context, const void *response)
{
    struct snapshot *snapshot = context;
    const Etcd__KeyValue *found = etcd_found(response);
    if (found) {
        snapshot->mod_revision = found->mod_revision;
        snapshot->error = rollout_parse(&snapshot->rollout, found->value);
    }
}

int cluster_read_rollout(struct cluster *cluster, struct snapshot *snapshot)
{
    snapshot->rollout = ROLLOUT_EMPTY;
    struct layout_key key = layout_rollout_key(&cluster->etcd);
    Etcd__RangeRequest range = etcd_get(key.text);
    int status = cluster_call(cluster, &etcd_range, &range, read_rollout, snapshot);
    if (snapshot->error < 0)
        command_fail("cannot read %s: %s%s", key.text, layout_explain(snapshot->error),
                     snapshot->error == -EINVAL ? "; 'apply' replaces it" : "");
    return snapshot->error == -EPROTONOSUPPORT ? EXIT_FAILURE : status;
}

void snapshot_free(struct snapshot *snapshot)
{
    rollout_free(&snapshot->rollout);
}
