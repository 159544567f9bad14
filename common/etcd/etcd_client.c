#include "common/etcd/etcd_client.h"

#include "common/basics.h"

#include <string.h>

static const struct grpc_method authenticate = {"/etcdserverpb.Auth/Authenticate",
                                                &etcd__login_response__descriptor, GRPC_UNARY};

struct etcd_call {
    struct etcd_client *client;
    struct grpc_request request; /* kept, to be sent again after a login */
    grpc_handler *handler;
    void *context;
    bool may_log_in; /* once, and only before a response */
    LIST_ENTRY(etcd_call) link;
};

static ProtobufCBinaryData pack(const ProtobufCMessage *message)
{
    uint8_t *bytes = must(malloc(protobuf_c_message_get_packed_size(message) + 1));
    return (ProtobufCBinaryData){protobuf_c_message_pack(message, bytes), bytes};
}

static void call_free(struct etcd_call *call)
{
    LIST_REMOVE(call, link);
    free(call->request.message.data);
    free(call);
}

static void set_token(struct etcd_client *client, const char *token)
{
    free(client->token);
    client->token = token ? must(strdup(token)) : NULL;
}

/* etcd gives most of these a status that other errors share, so its own client goes by the words
 * too. A token also lapses when any user or role changes, and "is old" then. */
static bool wants_login(const struct grpc_error *error)
{
    return error->status == GRPC_STATUS_UNAUTHENTICATED ||
           (error->status != 0 &&
            (strstr(error->text, "user name is empty") || strstr(error->text, " is old") ||
             strstr(error->text, "invalid auth token")));
}

static const char *advise(const struct etcd_cluster *cluster, const struct grpc_error *error)
{
    if (strstr(error->text, "authentication failed"))
        return "; check --etcd-user and the password";
    if (wants_login(error) && !cluster->user)
        return "; give --etcd-user and --etcd-password-file, or a client certificate";
    if (error->status == GRPC_STATUS_PERMISSION_DENIED)
        return cluster->user ? "; the user in --etcd-user needs a role for that key"
                             : "; the user that the certificate names needs a role for that key";
    return "";
}

static void finish(struct etcd_call *call, const void *response, const struct grpc_error *error)
{
    struct etcd_call ended = *call;
    struct grpc_error told;
    if (error)
        told = grpc_error(error->failure, "etcd at %s: %s%s", etcd_client_url(call->client),
                          error->text, advise(call->client->cluster, error));
    call->may_log_in = false;
    if (error || call->request.method->kind != GRPC_STREAM)
        call_free(call);
    ended.handler(ended.context, response, error ? &told : NULL);
}

static void log_in(struct etcd_call *call);

static void on_response(void *context, const void *response, const struct grpc_error *error)
{
    struct etcd_call *call = context;
    if (error && call->may_log_in && wants_login(error))
        log_in(call);
    else
        finish(call, response, error);
}

static void send_request(struct etcd_call *call)
{
    grpc_call(call->client->channel, &call->request, call->client->token, on_response, call);
}

/* Clients may be given their passwords before the cluster asks for any. */
static void on_logged_in(void *context, const void *response, const struct grpc_error *error)
{
    struct etcd_call *call = context;
    if (error && !strstr(error->text, "authentication is not enabled")) {
        finish(call, NULL, error);
        return;
    }
    set_token(call->client, error ? NULL : ((const Etcd__LoginResponse *)response)->token);
    call->client->has_logged_in = true;
    send_request(call);
}

static void log_in(struct etcd_call *call)
{
    const struct etcd_cluster *cluster = call->client->cluster;
    CLEANUP(cleanup_free) char *password = etcd_cluster_password(cluster);
    Etcd__LoginRequest login = ETCD__LOGIN_REQUEST__INIT;
    login.name = (char *)cluster->user;
    login.password = password;
    struct grpc_request request = {&authenticate, pack(&login.base), call->request.timeout_ms};
    call->may_log_in = false;
    grpc_call(call->client->channel, &request, NULL, on_logged_in, call);
    free(request.message.data);
}

void etcd_client_call(struct etcd_client *client, const struct grpc_method *method,
                      const void *request, long timeout_ms, grpc_handler *handler, void *context)
{
    if (!client->channel)
        client->channel =
            grpc_channel_new(client->base, &client->cluster->endpoints[client->endpoint],
                             client->max_response_bytes);
    struct etcd_call *call = must(malloc(sizeof *call));
    *call = (struct etcd_call){client,
                               {method, pack(request), timeout_ms},
                               handler,
                               context,
                               .may_log_in = client->cluster->user != NULL};
    LIST_INSERT_HEAD(&client->calls, call, link);
    if (call->may_log_in && !client->has_logged_in)
        log_in(call);
    else
        send_request(call);
}

void etcd_client_hang_up(struct etcd_client *client)
{
    grpc_channel_free(client->channel);
    client->channel = NULL;
    for (struct etcd_call *call, *next = LIST_FIRST(&client->calls); (call = next);) {
        next = LIST_NEXT(call, link);
        call_free(call);
    }
}

/* The token goes too: a restored etcd holds a call whose token is from its future. */
void etcd_client_reset(struct etcd_client *client)
{
    etcd_client_hang_up(client);
    set_token(client, NULL);
    client->has_logged_in = false;
    client->endpoint = (client->endpoint + 1) % client->cluster->endpoint_count;
}

const char *etcd_client_url(const struct etcd_client *client)
{
    return client->cluster->endpoints[client->endpoint].url;
}
