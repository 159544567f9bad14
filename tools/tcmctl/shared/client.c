#include "tools/tcmctl/shared/client.h"

#include "common/incident.h"
#include "common/report.h"
#include "proto/socket_path.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

enum {
    HELLO_PATIENCE_S = 5,
    /* Longer than tcmd waits for any process, so that its account of the delay arrives first. */
    ANSWER_PATIENCE_S = 25,
};

int client_explain(struct client *client, int error, const char *format, ...)
{
    WITH_ARGUMENTS(format, vsnprintf(client->why, sizeof client->why, format, arguments));
    return error;
}

static int explain_link(struct client *client, int error)
{
    if (error == EAGAIN)
        return client_explain(client, -ETIMEDOUT, "tcmd does not answer; is it stopped?");
    return client_explain(client, -ECONNRESET, "tcmd closed the connection; its log may say why");
}

static void set_patience(int fd, time_t seconds)
{
    struct timeval patience = {.tv_sec = seconds};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
}

void client_close(struct client *client)
{
    cleanup_close(&client->fd);
    client->fd = -1;
}

void client_free_frame(Tcm__Frame **frame)
{
    if (*frame)
        tcm__frame__free_unpacked(*frame, NULL);
    *frame = NULL;
}

static int read_exactly(struct client *client, uint8_t *bytes, size_t length)
{
    while (length > 0) {
        ssize_t count = recv(client->fd, bytes, length, 0);
        if (count < 0 && errno == EINTR)
            continue;
        if (count <= 0)
            return explain_link(client, count < 0 ? errno : ECONNRESET);
        bytes += count;
        length -= (size_t)count;
    }
    return 0;
}

int client_receive(struct client *client, Tcm__Frame **answer)
{
    uint8_t bytes[FRAMING_MAX_BYTES];
    *answer = NULL;
    int error = read_exactly(client, bytes, FRAMING_HEADER_BYTES);
    if (error < 0)
        return error;
    ssize_t length = framing_body_bytes(bytes, FRAMING_MAX_BYTES);
    if (length >= 0 && (error = read_exactly(client, bytes, (size_t)length)) < 0)
        return error;
    if (length >= 0 && (*answer = tcm__frame__unpack(NULL, (size_t)length, bytes)))
        return 0;
    client_explain(client, 0,
                   "the answer is not in tcmd's protocol; is TCM_SOCKET another program's?");
    return -EPROTO;
}

/* If tcmd has hung up, its reason is waiting to be read, so that is left for client_receive. */
static int write_frame(struct client *client, const Tcm__Frame *frame)
{
    uint8_t bytes[FRAMING_HEADER_BYTES + FRAMING_MAX_BYTES];
    ssize_t length = framing_pack(frame, bytes, sizeof bytes);
    if (length < 0)
        return client_explain(client, -EMSGSIZE, "the request is over %d bytes", FRAMING_MAX_BYTES);
    for (ssize_t sent = 0; sent < length;) {
        ssize_t count = send(client->fd, bytes + sent, (size_t)(length - sent), MSG_NOSIGNAL);
        if (count < 0 && errno != EINTR)
            return errno == EAGAIN ? explain_link(client, errno) : 0;
        sent += MAX(count, 0);
    }
    return 0;
}

int client_check_answer(struct client *client, const Tcm__Frame *answer,
                        Tcm__Frame__BodyCase expected)
{
    if (answer->body_case == expected)
        return 0;
    if (answer->body_case != TCM__FRAME__BODY_ERROR || !answer->error->message)
        return client_explain(client, -EPROTO,
                              "tcmctl " TCM_VERSION " cannot read the answer; upgrade it");
    uint32_t code = answer->error->code;
    int error = code == TCM__ERROR_CODE__ERROR_CODE_NO_SUCH_PROCESS ? -ESRCH
                : code == TCM__ERROR_CODE__ERROR_CODE_TIMEOUT       ? -ETIMEDOUT
                : code == TCM__ERROR_CODE__ERROR_CODE_UNSUPPORTED   ? -EOPNOTSUPP
                                                                    : -EINVAL;
    return client_explain(client, error, "%s", answer->error->message);
}

static int shake_hands(struct client *client)
{
    Tcm__Hello hello = framing_hello(TCM__ROLE__ROLE_CONTROL);
    CLEANUP(client_free_frame) Tcm__Frame *answer = NULL;
    int error = write_frame(client, &FRAME_OF(HELLO, hello, &hello));
    if (error < 0 || (error = client_receive(client, &answer)) < 0 ||
        (error = client_check_answer(client, answer, TCM__FRAME__BODY_HELLO)) < 0)
        return error;
    if (!framing_accepts(answer->hello))
        return client_explain(client, -EPROTO,
                              "tcmd speaks protocol versions %u to %u, and tcmctl speaks %d to %d; "
                              "upgrade the older of the two",
                              answer->hello->oldest_version, answer->hello->version,
                              PROTOCOL_OLDEST_VERSION, PROTOCOL_VERSION);
    set_patience(client->fd, ANSWER_PATIENCE_S);
    return 0;
}

static int connect_to(struct client *client, const struct sockaddr_un *address)
{
    CLEANUP(cleanup_close) int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return client_explain(client, -errno, "cannot make a socket: %s", strerror(errno));
    set_patience(fd, HELLO_PATIENCE_S);
    struct ucred daemon;
    socklen_t length = sizeof daemon;
    if (connect(fd, (const struct sockaddr *)address, sizeof *address) < 0 ||
        getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &daemon, &length) < 0)
        return client_explain(
            client, -errno,
            "cannot reach tcmd at %s: %s; start it ('systemctl start tcmd', or 'tcmd &'), "
            "or set TCM_SOCKET to where it listens",
            address->sun_path, strerror(errno));
    if (!socket_path_trusts(address, daemon.uid, geteuid(), stat))
        return client_explain(
            client, -EPERM,
            "%s is served by uid %u, which is not root, you, or the sole owner of that "
            "directory; set TCM_SOCKET to a tcmd that you trust",
            address->sun_path, daemon.uid);
    client->fd = take_fd(&fd);
    return 0;
}

static int client_connect(struct client *client)
{
    if (client->fd >= 0)
        return 0;
    struct sockaddr_un candidates[SOCKET_PATH_MAX_CANDIDATES];
    int count = socket_path_candidates(candidates);
    if (count < 0)
        return client_explain(client, count,
                              "TCM_SOCKET is longer than %zu bytes; choose a shorter path",
                              sizeof candidates->sun_path - 1);

    /* If all fail, the first one's failure is the one to report. */
    int error = connect_to(client, &candidates[0]);
    for (int i = 1; error < 0 && i < count; i++) {
        struct client other = CLIENT_UNCONNECTED;
        if (connect_to(&other, &candidates[i]) == 0) {
            client->fd = other.fd;
            error = 0;
        }
    }
    if (error == 0 && (error = shake_hands(client)) < 0)
        client_close(client);
    return error;
}

int client_send(struct client *client, Tcm__Frame *request)
{
    int error = client_connect(client);
    if (error < 0)
        return error;
    MESSAGE_SET(*request, request_id, ++client->last_request_id);
    return write_frame(client, request);
}

int client_call(struct client *client, Tcm__Frame *request, Tcm__Frame__BodyCase expected,
                Tcm__Frame **answer)
{
    int error = client_send(client, request);
    if (error < 0 || (error = client_receive(client, answer)) < 0)
        return error;
    return client_check_answer(client, *answer, expected);
}

int client_fetch(struct client *client, Tcm__Frame *request, const ProtobufCMessageDescriptor *type,
                 struct arena *arena, void **message)
{
    CLEANUP(cleanup_free) uint8_t *bytes = must(malloc(INCIDENT_MAX_BYTES));
    size_t length = 0;
    int error = client_send(client, request);
    for (bool more = true; error == 0 && more;) {
        CLEANUP(client_free_frame) Tcm__Frame *answer = NULL;
        if ((error = client_receive(client, &answer)) < 0 ||
            (error = client_check_answer(client, answer, TCM__FRAME__BODY_PARCEL)) < 0)
            return error;
        ProtobufCBinaryData content = answer->parcel->content;
        more = answer->parcel->more;
        if (content.len > INCIDENT_MAX_BYTES - length || (more && content.len == 0))
            return client_explain(client, -EPROTO, "tcmd's answer has no end");
        if (content.len > 0)
            memcpy(bytes + length, content.data, content.len);
        length += content.len;
    }
    if (error == 0 && !(*message = arena_unpack(arena, type, bytes, length)))
        return client_explain(client, -EPROTO, "tcmd's answer cannot be decoded");
    return error;
}
