#include "daemon/transport/connection.h"

#include "common/basics.h"
#include "common/frame.h"
#include "daemon/base/bounds.h"
#include "daemon/base/hurry.h"

#include <errno.h>
#include <event2/buffer.h>
#include <string.h>
#include <sys/socket.h>

enum {
    /* One peer's turn of the loop, so that a flood cannot starve the others. */
    READ_BYTES = 16 * 1024
};

struct connection {
    int fd;
    struct event *readable;
    struct event *writable;
    struct evbuffer *input;
    struct evbuffer *output;
    struct buffer_quota *quota;
    size_t charged_bytes;
    const struct connection_handler *handler;
    void *context;
    bool has_received;
    bool closing;
    const char *fault;
};

void connection_close(struct connection *connection, const char *fault)
{
    if (connection->closing)
        return;
    connection->closing = true;
    connection->fault = fault;
    event_active(connection->readable, EV_READ, 0);
}

void connection_destroy(struct connection *connection)
{
    connection->closing = true;
    connection->quota->used_bytes -= connection->charged_bytes;
    connection->handler->on_close(connection->context, connection->fault);
    event_free(connection->readable);
    event_free(connection->writable);
    evbuffer_free(connection->input);
    evbuffer_free(connection->output);
    hurry_close(connection->fd);
    free(connection);
}

static void charge_buffers(struct connection *connection)
{
    size_t bytes = evbuffer_get_length(connection->input) + evbuffer_get_length(connection->output);
    struct buffer_quota *quota = connection->quota;
    bool grew = bytes > connection->charged_bytes;
    quota->used_bytes += bytes - connection->charged_bytes;
    connection->charged_bytes = bytes;
    if (grew && bytes > LIMIT_PEER_BUFFER_BYTES)
        connection_close(connection, "it does not read its answers");
    else if (grew && quota->used_bytes > quota->most_bytes)
        connection_close(connection, "its user's connections hold too much unfinished traffic");
}

static bool is_temporary(int error)
{
    return error == EAGAIN || error == EINTR;
}

/* Returns false if the input holds no whole frame. */
static bool deliver_frame(struct connection *connection)
{
    uint8_t header[FRAMING_HEADER_BYTES];
    if (evbuffer_copyout(connection->input, header, sizeof header) < (ssize_t)sizeof header)
        return false;
    ssize_t body_bytes = framing_body_bytes(header, FRAMING_MAX_BYTES);
    if (body_bytes < 0) {
        connection_close(connection, "it sent a frame over the size limit");
        return false;
    }
    size_t frame_bytes = sizeof header + (size_t)body_bytes;
    if (evbuffer_get_length(connection->input) < frame_bytes)
        return false;

    const uint8_t *bytes = must(evbuffer_pullup(connection->input, (ssize_t)frame_bytes));
    Tcm__Frame *frame = frame_decode(bytes + sizeof header, (size_t)body_bytes);
    evbuffer_drain(connection->input, frame_bytes);
    if (!frame) {
        connection_close(connection, "it sent a frame that cannot be decoded");
        return false;
    }
    connection->handler->on_frame(connection->context, frame);
    tcm__frame__free_unpacked(frame, NULL);
    return true;
}

/* As recv. The kernel closes any descriptors beyond the first, and all that come later. */
static ssize_t read_socket(struct connection *connection, struct iovec buffer, int *passed_fd)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof *passed_fd)];
    struct msghdr message = {.msg_iov = &buffer, .msg_iovlen = 1};
    if (!connection->has_received && !connection->quota->refuses_descriptors) {
        message.msg_control = control;
        message.msg_controllen = CMSG_LEN(sizeof *passed_fd);
    }
    hurry_begin();
    ssize_t count = recvmsg(connection->fd, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    hurry_end();
    connection->has_received |= count > 0;
    const struct cmsghdr *header = count > 0 ? CMSG_FIRSTHDR(&message) : NULL;
    if (header && header->cmsg_level == SOL_SOCKET && header->cmsg_type == SCM_RIGHTS &&
        header->cmsg_len == CMSG_LEN(sizeof *passed_fd))
        memcpy(passed_fd, CMSG_DATA(header), sizeof *passed_fd);
    return count;
}

void connection_receive(struct connection *connection)
{
    if (connection->closing)
        return;
    uint8_t bytes[READ_BYTES];
    int passed_fd = -1;
    ssize_t count = read_socket(connection, (struct iovec){bytes, sizeof bytes}, &passed_fd);
    if (passed_fd >= 0)
        connection->handler->on_descriptor(connection->context, passed_fd);
    if (count <= 0 || passed_fd >= 0) {
        if (count >= 0 || !is_temporary(errno))
            connection_close(connection, NULL);
        return;
    }
    if (evbuffer_add(connection->input, bytes, (size_t)count) < 0)
        out_of_memory();
    while (!connection->closing && deliver_frame(connection))
        continue;
    charge_buffers(connection);
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct connection *connection = context;
    connection_receive(connection);
    if (connection->closing)
        connection_destroy(connection);
}

static void on_writable(evutil_socket_t fd, short what, void *context)
{
    (void)what;
    struct connection *connection = context;
    if (evbuffer_write(connection->output, fd) < 0 && !is_temporary(errno))
        connection_close(connection, NULL);
    else if (connection_is_backed_up(connection))
        event_add(connection->writable, NULL);
    charge_buffers(connection);
}

struct connection *connection_open(struct event_base *base, int fd, struct buffer_quota *quota,
                                   const struct connection_handler *handler, void *context)
{
    struct connection *connection = must(malloc(sizeof *connection));
    *connection = (struct connection){
        .fd = fd,
        .readable = must(event_new(base, fd, EV_READ | EV_PERSIST, on_readable, connection)),
        .writable = must(event_new(base, fd, EV_WRITE, on_writable, connection)),
        .input = must(evbuffer_new()),
        .output = must(evbuffer_new()),
        .quota = quota,
        .handler = handler,
        .context = context,
    };
    if (event_add(connection->readable, NULL) < 0)
        connection_close(connection, NULL);
    return connection;
}

int connection_fd(const struct connection *connection)
{
    return connection->fd;
}

bool connection_is_backed_up(const struct connection *connection)
{
    return evbuffer_get_length(connection->output) > 0;
}

int connection_send(struct connection *connection, const Tcm__Frame *frame)
{
    if (connection->closing)
        return -EPIPE;
    uint8_t bytes[FRAMING_HEADER_BYTES + FRAMING_MAX_BYTES];
    ssize_t length = framing_pack(frame, bytes, sizeof bytes);
    if (length < 0)
        return (int)length;

    /* Any failure shows again in on_writable, which deals with it. */
    ssize_t sent = 0;
    if (!connection_is_backed_up(connection))
        sent = send(connection->fd, bytes, (size_t)length, MSG_DONTWAIT | MSG_NOSIGNAL);
    sent = MAX(sent, 0);
    if (sent < length) {
        if (evbuffer_add(connection->output, bytes + sent, (size_t)(length - sent)) < 0)
            out_of_memory();
        event_add(connection->writable, NULL);
        charge_buffers(connection);
    }
    return 0;
}
