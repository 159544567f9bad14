#include "libclient/agent/link.h"

#include "libclient/os/compiler.h"
#include "libclient/os/doorbell.h"
#include "libclient/os/socket.h"
#include "proto/socket_path.h"

#include <errno.h>
#include <string.h>

WRITTEN_AT_LOAD static struct sockaddr_un addresses[SOCKET_PATH_MAX_CANDIDATES];
WRITTEN_AT_LOAD static int address_count;

static struct {
    int fd;
    size_t received_bytes;
    size_t consumed_bytes; /* of those, handed out by link_receive */
    size_t queued_bytes;
    size_t sent_bytes;
} state = {.fd = -1};

LARGE_TABLE static uint8_t input[FRAMING_HEADER_BYTES + FRAMING_MAX_TO_AGENT_BYTES];
LARGE_TABLE static uint8_t output[FRAMING_HEADER_BYTES + FRAMING_MAX_BYTES];

void link_find_addresses(void)
{
    address_count = socket_path_candidates(addresses);
    for (int i = 0; i < address_count; i++)
        os_socket_anchor(&addresses[i]);
}

uint64_t link_socket_identity(void)
{
    uint64_t identity = 0;
    for (int i = 0; i < address_count; i++)
        identity += os_socket_identity(&addresses[i]);
    return identity;
}

int link_connect(void)
{
    int fd = -ENOENT;
    /* Where there is no daemon, a filter or an audit rule never sees a socket. */
    for (int i = 0; fd < 0 && i < address_count; i++)
        if (os_socket_identity(&addresses[i]))
            fd = os_socket_connect(&addresses[i]);
    return fd;
}

void link_reset(void)
{
    memset(&state, 0, sizeof state);
    state.fd = -1;
}

bool link_is_open(void)
{
    return state.fd >= 0;
}

void link_close(void)
{
    if (link_is_open())
        os_socket_close(state.fd);
    link_reset();
}

bool link_open(void)
{
    state.fd = link_connect();
    return link_is_open();
}

bool link_can_send(void)
{
    if (link_is_open() && state.sent_bytes < state.queued_bytes) {
        ssize_t sent = os_socket_send(state.fd, output + state.sent_bytes,
                                      state.queued_bytes - state.sent_bytes);
        if (sent >= 0)
            state.sent_bytes += (size_t)sent;
        else if (sent != -EAGAIN && sent != -EINTR)
            link_close();
    }
    return link_is_open() && state.sent_bytes == state.queued_bytes;
}

void link_send(const Tcm__Frame *frame)
{
    ssize_t bytes = framing_pack(frame, output, sizeof output);
    if (bytes < 0) {
        link_close();
        return;
    }
    state.queued_bytes = (size_t)bytes;
    state.sent_bytes = 0;
    link_can_send();
}

/* The length of the frame at the start of the input; 0 if it is incomplete, or too long. */
static size_t whole_frame_bytes(void)
{
    if (state.received_bytes < FRAMING_HEADER_BYTES)
        return 0;
    ssize_t body_bytes = framing_body_bytes(input, FRAMING_MAX_TO_AGENT_BYTES);
    if (body_bytes < 0) {
        link_close();
        return 0;
    }
    size_t frame_bytes = FRAMING_HEADER_BYTES + (size_t)body_bytes;
    return state.received_bytes >= frame_bytes ? frame_bytes : 0;
}

const uint8_t *link_receive(size_t *body_bytes)
{
    state.received_bytes -= state.consumed_bytes;
    memmove(input, input + state.consumed_bytes, state.received_bytes);
    state.consumed_bytes = 0;

    size_t frame_bytes;
    while ((frame_bytes = whole_frame_bytes()) == 0) {
        if (!link_is_open())
            return NULL;
        ssize_t received = os_socket_receive(state.fd, input + state.received_bytes,
                                             sizeof input - state.received_bytes);
        if (received == -EAGAIN || received == -EINTR)
            return NULL;
        if (received > 0)
            state.received_bytes += (size_t)received;
        else
            link_close();
    }
    state.consumed_bytes = frame_bytes;
    *body_bytes = frame_bytes - FRAMING_HEADER_BYTES;
    return input + FRAMING_HEADER_BYTES;
}

void link_wait(int64_t timeout_ms)
{
    bool is_sending = state.sent_bytes < state.queued_bytes;
    /* While a frame is handed out, more may be waiting in the buffer behind it. */
    if (!is_sending && state.consumed_bytes > 0)
        return;
    if (!link_is_open())
        doorbell_wait(timeout_ms);
    else if (!doorbell_wait_with(state.fd, is_sending, timeout_ms))
        link_close();
}
