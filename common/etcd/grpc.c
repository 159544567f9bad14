#include "common/etcd/grpc.h"

#include "common/basics.h"
#include "common/etcd/dial.h"

#include <arpa/inet.h>
#include <nghttp2/nghttp2.h>
#include <string.h>
#include <sys/queue.h>

enum {
    WINDOW_BYTES = 4 << 20 /* HTTP/2's own 64 KiB would cost a large answer many round trips */
};

struct call {
    const struct grpc_method *method;
    grpc_handler *handler;
    void *context;
    int32_t stream_id;
    struct evbuffer *unsent;
    struct grpc_reply reply;
    struct event *deadline;
    bool is_over;
    uint32_t reset_code;
    LIST_ENTRY(call) link;
};

/* nghttp2's callbacks only take notes, and `advance` acts on them. So a handler never runs inside
 * nghttp2, and may do as it likes. */
struct grpc_channel {
    const struct grpc_server *server;
    size_t max_response_bytes;
    struct dial *dial;
    struct bufferevent *socket; /* NULL until connected */
    nghttp2_session *session;
    struct event *has_work;
    LIST_HEAD(, call) calls;
    struct grpc_error error; /* with no text, until the connection fails */
    bool has_heard;          /* any byte */
    bool has_answered;       /* any call */
    bool is_in_handler;
    bool is_freed; /* by a handler; the memory goes once that has returned */
};

static struct call *find_call(const struct grpc_channel *channel, int32_t stream_id)
{
    struct call *call;
    LIST_FOREACH(call, &channel->calls, link)
        if (call->stream_id == stream_id)
            break;
    return call;
}

static void call_free(struct grpc_channel *channel, struct call *call)
{
    nghttp2_session_resume_data(channel->session, call->stream_id); /* to end our side */
    LIST_REMOVE(call, link);
    event_free(call->deadline);
    evbuffer_free(call->unsent);
    evbuffer_free(call->reply.body);
    free(call);
}

static void fail(struct grpc_channel *channel, struct grpc_error error)
{
    if (!*channel->error.text)
        channel->error = error;
    if (channel->socket)
        bufferevent_disable(channel->socket, EV_READ | EV_WRITE);
    event_active(channel->has_work, 0, 0);
}

static bool has_failed(const struct grpc_channel *channel, const struct call *call,
                       struct grpc_error *error)
{
    if (grpc_reply_has_failed(&call->reply, error))
        return true;
    if (call->reset_code != NGHTTP2_NO_ERROR)
        *error = grpc_error(GRPC_BUSY, "it dropped the call (%s)",
                            nghttp2_http2_strerror(call->reset_code));
    else if (call->is_over)
        *error = grpc_error(GRPC_UNREACHABLE, "it ended the call without an answer");
    else
        *error = channel->error;
    return *error->text;
}

/* Passes on what has come for one call, and frees the call if that was the last. */
static void deliver(struct grpc_channel *channel, struct call *call)
{
    for (ProtobufCMessage *response;
         (response = grpc_reply_take(&call->reply, call->method->response,
                                     channel->max_response_bytes));) {
        channel->has_answered = true;
        event_del(call->deadline);
        call->handler(call->context, response, NULL);
        protobuf_c_message_free_unpacked(response, NULL);
        if (call->method->kind != GRPC_STREAM || channel->is_freed) {
            call_free(channel, call);
            return;
        }
    }
    struct grpc_error error;
    if (has_failed(channel, call, &error)) {
        call->handler(call->context, NULL, &error);
        call_free(channel, call);
    }
}

static void flush(struct grpc_channel *channel)
{
    if (!channel->socket || *channel->error.text)
        return;
    const uint8_t *bytes;
    ssize_t length;
    while ((length = nghttp2_session_mem_send(channel->session, &bytes)) > 0)
        bufferevent_write(channel->socket, bytes, (size_t)length);
    /* A server that asks for replies and reads none must not make them pile up. */
    if (length < 0 || !nghttp2_session_want_read(channel->session) ||
        evbuffer_get_length(bufferevent_get_output(channel->socket)) > WINDOW_BYTES)
        fail(channel,
             channel->has_answered
                 ? grpc_error(GRPC_BUSY, "it ended the connection")
                 : grpc_error(GRPC_UNREACHABLE,
                              "it does not answer in HTTP/2; is that etcd's client port%s?",
                              channel->server->tls ? "" : ", or does it need https://"));
}

static void advance(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct grpc_channel *channel = context;
    channel->is_in_handler = true;
    for (struct call *call, *next = LIST_FIRST(&channel->calls);
         (call = next) && !channel->is_freed;) {
        next = LIST_NEXT(call, link);
        deliver(channel, call);
    }
    channel->is_in_handler = false;
    if (channel->is_freed)
        grpc_channel_free(channel);
    else
        flush(channel);
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                     size_t name_length, const uint8_t *value, size_t value_length, uint8_t flags,
                     void *channel)
{
    (void)session, (void)name_length, (void)value_length, (void)flags;
    struct call *call = find_call(channel, frame->hd.stream_id);
    if (call)
        grpc_reply_add_header(&call->reply, (const char *)name, (const char *)value);
    return 0;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t stream_id, const uint8_t *bytes,
                   size_t length, void *channel)
{
    (void)session, (void)flags;
    struct call *call = find_call(channel, stream_id);
    return call && evbuffer_add(call->reply.body, bytes, length) < 0 ? NGHTTP2_ERR_CALLBACK_FAILURE
                                                                     : 0;
}

static int on_stream_closed(nghttp2_session *session, int32_t stream_id, uint32_t code,
                            void *context)
{
    (void)session;
    struct grpc_channel *channel = context;
    struct call *call = find_call(channel, stream_id);
    if (call) {
        call->is_over = true;
        call->reset_code = code;
        event_active(channel->has_work, 0, 0);
    }
    return 0;
}

static int on_frame(nghttp2_session *session, const nghttp2_frame *frame, void *channel)
{
    (void)session;
    struct call *call = find_call(channel, frame->hd.stream_id);
    if (call && (frame->hd.type == NGHTTP2_DATA || frame->hd.type == NGHTTP2_HEADERS)) {
        call->reply.is_amid_headers = false;
        /* The server's end is the end of the call, even while our side is open. */
        call->is_over = frame->hd.flags & NGHTTP2_FLAG_END_STREAM;
    }
    return 0;
}

static ssize_t give_request(nghttp2_session *session, int32_t stream_id, uint8_t *bytes,
                            size_t capacity, uint32_t *flags, nghttp2_data_source *source,
                            void *channel)
{
    (void)session, (void)source;
    struct call *call = find_call(channel, stream_id);
    int length = call ? evbuffer_remove(call->unsent, bytes, capacity) : 0;
    if (!call || (call->method->kind == GRPC_UNARY && evbuffer_get_length(call->unsent) == 0))
        *flags |= NGHTTP2_DATA_FLAG_EOF;
    else if (length == 0)
        return NGHTTP2_ERR_DEFERRED;
    return length;
}

static void on_readable(struct bufferevent *socket, void *context)
{
    struct grpc_channel *channel = context;
    struct evbuffer *input = bufferevent_get_input(socket);
    size_t length = evbuffer_get_length(input);
    const uint8_t *bytes = evbuffer_pullup(input, -1);
    if (!channel->has_heard && length >= strlen("HTTP/") && memcmp(bytes, "HTTP/", 5) == 0) {
        CLEANUP(cleanup_free) char *line = must(strndup((const char *)bytes, MIN(length, 80)));
        fail(channel, grpc_error(GRPC_UNREACHABLE,
                                 "it answered '%.*s'; %sany proxy there must pass gRPC on, over "
                                 "HTTP/2",
                                 (int)strcspn(line, "\r\n"), line,
                                 channel->server->tls ? "" : "it may need https://, and "));
        return;
    }
    channel->has_heard = true;
    if (nghttp2_session_mem_recv(channel->session, bytes, length) < 0)
        nghttp2_session_terminate_session(channel->session, NGHTTP2_PROTOCOL_ERROR);
    evbuffer_drain(input, length);
    event_active(channel->has_work, 0, 0);
}

static void on_socket_event(struct bufferevent *socket, short what, void *context)
{
    struct grpc_channel *channel = context;
    if (!(what & (BEV_EVENT_EOF | BEV_EVENT_ERROR)))
        return;
    const struct tls_files *tls = channel->server->tls;
    CLEANUP(cleanup_free) char *cause = tls ? tls_explain(socket, tls) : NULL;
    fail(channel, channel->has_answered
                      ? grpc_error(GRPC_BUSY, "it ended the connection")
                      : grpc_error(GRPC_UNREACHABLE, "%s",
                                   cause
                                       ?: "the connection broke; if etcd is running there, it "
                                          "may need https://"));
}

static void on_dialled(void *context, int fd, const char *why)
{
    struct grpc_channel *channel = context;
    const struct grpc_server *server = channel->server;
    if (fd < 0) {
        fail(channel,
             grpc_error(GRPC_UNREACHABLE,
                        "cannot connect; check the address, and that etcd is running (%s)", why));
        return;
    }
    struct event_base *base = event_get_base(channel->has_work);
    int options = BEV_OPT_CLOSE_ON_FREE | BEV_OPT_DEFER_CALLBACKS;
    channel->socket = server->tls
                          ? tls_open(base, fd, options, server->tls, server->name.host, &why)
                          : must(bufferevent_socket_new(base, fd, options));
    if (!channel->socket) {
        fail(channel, grpc_error(GRPC_UNREACHABLE, "%s", why));
        return;
    }
    bufferevent_setcb(channel->socket, on_readable, NULL, on_socket_event, channel);
    bufferevent_enable(channel->socket, EV_READ | EV_WRITE);
    flush(channel);
}

static void start_session(struct grpc_channel *channel)
{
    static const nghttp2_settings_entry settings[] = {
        {NGHTTP2_SETTINGS_ENABLE_PUSH, 0}, {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, WINDOW_BYTES}};
    nghttp2_session_callbacks *callbacks;
    if (nghttp2_session_callbacks_new(&callbacks) < 0)
        out_of_memory();
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_stream_closed);
    if (nghttp2_session_client_new(&channel->session, callbacks, channel) < 0 ||
        nghttp2_submit_settings(channel->session, 0, settings, ARRAY_LENGTH(settings)) < 0 ||
        nghttp2_session_set_local_window_size(channel->session, 0, 0, WINDOW_BYTES) < 0)
        out_of_memory();
    nghttp2_session_callbacks_del(callbacks);
}

struct grpc_channel *grpc_channel_new(struct event_base *base, const struct grpc_server *server,
                                      size_t max_response_bytes)
{
    struct grpc_channel *channel = must(malloc(sizeof *channel));
    *channel = (struct grpc_channel){server, max_response_bytes,
                                     .has_work = must(event_new(base, -1, 0, advance, channel))};
    start_session(channel);
    channel->dial = dial_start(base, &server->name, on_dialled, channel);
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
        call_free(channel, call);
    }
    dial_free(channel->dial);
    if (channel->socket)
        bufferevent_free(channel->socket);
    nghttp2_session_del(channel->session);
    event_free(channel->has_work);
    free(channel);
}

static void on_deadline(evutil_socket_t fd, short what, void *channel)
{
    (void)fd, (void)what;
    fail(channel, grpc_error(GRPC_BUSY, "it did not answer in time"));
}

static nghttp2_nv header(const char *name, const char *value)
{
    return (nghttp2_nv){(uint8_t *)name, (uint8_t *)value, strlen(name), strlen(value), 0};
}

static int32_t submit(struct grpc_channel *channel, const char *path, const char *token)
{
    const nghttp2_nv headers[] = {
        header(":method", "POST"),
        header(":scheme", channel->server->tls ? "https" : "http"),
        header(":authority", strrchr(channel->server->url, '/') + 1),
        header(":path", path),
        header("content-type", "application/grpc"),
        header("te", "trailers"),
        header("user-agent", "tcm/" TCM_VERSION),
        /* A member that is cut off from the rest then fails calls and ends watches, rather than
         * holding them in silence. */
        header("hasleader", "true"),
        header("token", token ?: ""),
    };
    return nghttp2_submit_request(channel->session, NULL, headers, ARRAY_LENGTH(headers) - !token,
                                  &(nghttp2_data_provider){.read_callback = give_request}, NULL);
}

void grpc_call(struct grpc_channel *channel, const struct grpc_request *request, const char *token,
               grpc_handler *handler, void *context)
{
    struct call *call = must(malloc(sizeof *call));
    *call = (struct call){
        .method = request->method,
        .handler = handler,
        .context = context,
        .stream_id = submit(channel, request->method->path, token),
        .unsent = must(evbuffer_new()),
        .reply.body = must(evbuffer_new()),
        .deadline = must(evtimer_new(event_get_base(channel->has_work), on_deadline, channel)),
    };
    LIST_INSERT_HEAD(&channel->calls, call, link);
    struct grpc_prefix prefix = {.length = htonl((uint32_t)request->message.len)};
    if (evbuffer_add(call->unsent, &prefix, sizeof prefix) < 0 ||
        evbuffer_add(call->unsent, request->message.data, request->message.len) < 0)
        out_of_memory();
    if (call->stream_id < 0)
        fail(channel, grpc_error(GRPC_BUSY, "%s", nghttp2_strerror(call->stream_id)));
    event_add(call->deadline,
              &(struct timeval){request->timeout_ms / 1000, request->timeout_ms % 1000 * 1000});
    event_active(channel->has_work, 0, 0);
}
