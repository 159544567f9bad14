#include "common/etcd/grpc.h"

#include "common/basics.h"

#include <arpa/inet.h>
#include <event2/buffer.h>
#include <string.h>
#include <sys/queue.h>

struct __attribute__((packed)) message_prefix {
    uint8_t is_compressed;
    uint32_t length; /* big-endian */
};

struct call {
    struct grpc_channel *channel;
    const struct grpc_method *method;
    grpc_handler *handler;
    void *context;
    CURL *transfer;
    struct evbuffer *input;
    bool is_over;
    struct grpc_outcome outcome;
    LIST_ENTRY(call) link;
};

struct grpc_channel {
    struct event_base *base;
    const char *url;
    const struct grpc_tls *tls;
    size_t max_response_bytes;
    CURLM *transfers;
    struct curl_slist *headers;
    struct event *timer;
    LIST_HEAD(, call) calls;
    bool is_in_handler;
    bool is_freed; /* by a handler; the memory goes once that has returned */
};

static void call_free(struct call *call)
{
    LIST_REMOVE(call, link);
    libcurl.multi_remove_handle(call->channel->transfers, call->transfer);
    libcurl.easy_cleanup(call->transfer);
    evbuffer_free(call->input);
    free(call);
}

/* Returns NULL if no whole message has come. One that cannot be read ends the call. */
static ProtobufCMessage *take_response(struct call *call)
{
    struct message_prefix prefix;
    if (evbuffer_copyout(call->input, &prefix, sizeof prefix) < (ssize_t)sizeof prefix)
        return NULL;
    size_t length = ntohl(prefix.length);
    if (length > call->channel->max_response_bytes) {
        call->outcome.fault = "its answer is too large; remove the key that tcmctl did not write";
        return NULL;
    }
    if (evbuffer_get_length(call->input) < sizeof prefix + length)
        return NULL;
    const uint8_t *bytes = must(evbuffer_pullup(call->input, (ssize_t)(sizeof prefix + length)));
    ProtobufCMessage *response =
        protobuf_c_message_unpack(call->method->response, NULL, length, bytes + sizeof prefix);
    evbuffer_drain(call->input, sizeof prefix + length);
    if (!response)
        call->outcome.fault = "its answer cannot be read; is that etcd's client port?";
    return response;
}

/* Passes on what has come for one call, and frees the call if that was the last. */
static void deliver(struct call *call)
{
    const struct grpc_channel *channel = call->channel;
    bool is_stream = call->method->is_stream;
    /* A single response is held back to the end, since leaving early may cost the connection. */
    bool is_due = is_stream || call->is_over ||
                  evbuffer_get_length(call->input) > channel->max_response_bytes;
    for (ProtobufCMessage *response; is_due && (response = take_response(call));) {
        call->handler(call->context, response, NULL);
        protobuf_c_message_free_unpacked(response, NULL);
        if (!is_stream || channel->is_freed) {
            call_free(call);
            return;
        }
    }
    if (call->is_over || call->outcome.fault) {
        struct grpc_error error = grpc_outcome_explain(&call->outcome, channel->url, channel->tls);
        call->handler(call->context, NULL, &error);
        call_free(call);
    }
}

static void advance(struct grpc_channel *channel, curl_socket_t fd, int readiness)
{
    int count;
    struct call *call;
    libcurl.multi_socket_action(channel->transfers, fd, readiness, &count);
    for (const CURLMsg *news; (news = libcurl.multi_info_read(channel->transfers, &count));)
        LIST_FOREACH(call, &channel->calls, link)
            if (news->msg == CURLMSG_DONE && news->easy_handle == call->transfer) {
                call->is_over = true;
                call->outcome.code = news->data.result;
            }

    channel->is_in_handler = true;
    for (struct call *next = LIST_FIRST(&channel->calls); (call = next) && !channel->is_freed;) {
        next = LIST_NEXT(call, link);
        deliver(call);
    }
    channel->is_in_handler = false;
    if (channel->is_freed)
        grpc_channel_free(channel);
}

static void on_ready(evutil_socket_t fd, short what, void *channel)
{
    advance(channel, what & EV_TIMEOUT ? CURL_SOCKET_TIMEOUT : fd,
            (what & EV_READ ? CURL_CSELECT_IN : 0) | (what & EV_WRITE ? CURL_CSELECT_OUT : 0));
}

static int watch_socket(CURL *transfer, curl_socket_t fd, int wanted, void *context, void *event)
{
    (void)transfer;
    struct grpc_channel *channel = context;
    if (event)
        event_free(event);
    event = NULL;
    if (wanted != CURL_POLL_REMOVE) {
        int what = (wanted & CURL_POLL_IN ? EV_READ : 0) | (wanted & CURL_POLL_OUT ? EV_WRITE : 0);
        event = must(event_new(channel->base, fd, (short)(what | EV_PERSIST), on_ready, channel));
        event_add(event, NULL);
    }
    libcurl.multi_assign(channel->transfers, fd, event);
    return 0;
}

static int set_timer(CURLM *transfers, long delay_ms, void *timer)
{
    (void)transfers;
    if (delay_ms < 0)
        return event_del(timer);
    return event_add(timer, &(struct timeval){delay_ms / 1000, delay_ms % 1000 * 1000});
}

static size_t on_body(const char *bytes, size_t size, size_t count, void *input)
{
    return evbuffer_add(input, bytes, size * count) == 0 ? size * count : 0;
}

static size_t on_header(const char *bytes, size_t size, size_t count, void *outcome)
{
    grpc_outcome_read_header(outcome, bytes, size * count);
    return size * count;
}

struct grpc_channel *grpc_channel_new(struct event_base *base, const char *url,
                                      const struct grpc_tls *tls, long max_response_bytes)
{
    /* With `hasleader`, an etcd member that is cut off from the rest fails calls and ends watches,
     * rather than holding them in silence. */
    static const char *const headers[] = {"content-type: application/grpc", "te: trailers",
                                          "hasleader: true", ("user-agent: tcm/" TCM_VERSION)};
    struct grpc_channel *channel = must(calloc(1, sizeof *channel));
    *channel = (struct grpc_channel){base, url, tls, (size_t)max_response_bytes,
                                     .transfers = must(libcurl.multi_init())};
    for (size_t i = 0; i < ARRAY_LENGTH(headers); i++)
        channel->headers = must(libcurl.slist_append(channel->headers, headers[i]));
    channel->timer = must(evtimer_new(base, on_ready, channel));
    libcurl.multi_setopt(channel->transfers, CURLMOPT_SOCKETFUNCTION, watch_socket);
    libcurl.multi_setopt(channel->transfers, CURLMOPT_SOCKETDATA, channel);
    libcurl.multi_setopt(channel->transfers, CURLMOPT_TIMERFUNCTION, set_timer);
    libcurl.multi_setopt(channel->transfers, CURLMOPT_TIMERDATA, channel->timer);
    return channel;
}

void grpc_channel_free(struct grpc_channel *channel)
{
    if (!channel)
        return;
    channel->is_freed = true;
    if (channel->is_in_handler)
        return;
    for (struct call *call, *next = LIST_FIRST(&channel->calls); (call = next);) {
        next = LIST_NEXT(call, link);
        call_free(call);
    }
    libcurl.multi_cleanup(channel->transfers);
    libcurl.slist_free_all(channel->headers);
    event_free(channel->timer);
    free(channel);
}

static void set_route(CURL *transfer, const struct grpc_channel *channel, const char *path)
{
    CLEANUP(cleanup_free) char *url = format_string("%s%s", channel->url, path);
    libcurl.easy_setopt(transfer, CURLOPT_URL, url);
    libcurl.easy_setopt(transfer, CURLOPT_PROXY, "");
    libcurl.easy_setopt(transfer, CURLOPT_NOSIGNAL, 1L);
    /* Otherwise, giving up on a call waits for the thread that is resolving its name. */
    libcurl.easy_setopt(transfer, CURLOPT_QUICK_EXIT, 1L);
    if (strncmp(url, "https:", strlen("https:")) != 0) {
        libcurl.easy_setopt(transfer, CURLOPT_HTTP_VERSION,
                            (long)CURL_HTTP_VERSION_2_PRIOR_KNOWLEDGE);
        /* libcurl 7.88 fails every request but the first on an HTTP/2 connection without TLS. */
        libcurl.easy_setopt(transfer, CURLOPT_FRESH_CONNECT, 1L);
        libcurl.easy_setopt(transfer, CURLOPT_FORBID_REUSE, 1L);
        return;
    }
    libcurl.easy_setopt(transfer, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_2TLS);
    libcurl.easy_setopt(transfer, CURLOPT_SSLCERT, channel->tls->cert);
    libcurl.easy_setopt(transfer, CURLOPT_SSLKEY, channel->tls->key);
    libcurl.easy_setopt(transfer, CURLOPT_KEYPASSWD, ""); /* never prompt for one */
    if (channel->tls->cacert) {
        libcurl.easy_setopt(transfer, CURLOPT_CAINFO, channel->tls->cacert);
        libcurl.easy_setopt(transfer, CURLOPT_CAPATH, NULL);
    }
}

static void set_request(CURL *transfer, const ProtobufCMessage *request)
{
    size_t length = protobuf_c_message_get_packed_size(request);
    struct message_prefix prefix = {.length = htonl((uint32_t)length)};
    CLEANUP(cleanup_free) uint8_t *body = must(malloc(sizeof prefix + length));
    protobuf_c_message_pack(request, mempcpy(body, &prefix, sizeof prefix));
    libcurl.easy_setopt(transfer, CURLOPT_POSTFIELDSIZE, (long)(sizeof prefix + length));
    libcurl.easy_setopt(transfer, CURLOPT_COPYPOSTFIELDS, body);
}

void grpc_call(struct grpc_channel *channel, const struct grpc_method *method, const void *request,
               long timeout_ms, grpc_handler *handler, void *context)
{
    CURL *transfer = must(libcurl.easy_init());
    struct call *call = must(malloc(sizeof *call));
    *call =
        (struct call){channel, method, handler, context, transfer, .input = must(evbuffer_new())};
    LIST_INSERT_HEAD(&channel->calls, call, link);

    set_route(transfer, channel, method->path);
    set_request(transfer, request);
    libcurl.easy_setopt(transfer, CURLOPT_HTTPHEADER, channel->headers);
    libcurl.easy_setopt(
        transfer, method->is_stream ? CURLOPT_CONNECTTIMEOUT_MS : CURLOPT_TIMEOUT_MS, timeout_ms);
    libcurl.easy_setopt(transfer, CURLOPT_WRITEFUNCTION, on_body);
    libcurl.easy_setopt(transfer, CURLOPT_WRITEDATA, call->input);
    libcurl.easy_setopt(transfer, CURLOPT_HEADERFUNCTION, on_header);
    libcurl.easy_setopt(transfer, CURLOPT_HEADERDATA, &call->outcome);
    libcurl.easy_setopt(transfer, CURLOPT_ERRORBUFFER, call->outcome.detail);
    if (libcurl.multi_add_handle(channel->transfers, transfer) != CURLM_OK)
        out_of_memory();
}
