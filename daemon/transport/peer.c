#include "daemon/transport/peer.h"

#include "common/arena.h"
#include "common/report.h"
#include "daemon/base/hurry.h"
#include "daemon/base/job.h"
#include "daemon/base/log.h"
#include "daemon/base/timer.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/socket.h>

enum {
    PARCEL_BYTES = FRAMING_MAX_BYTES - 64,
    MAX_ERROR_BYTES = 512,
    COMPLAINTS_PER_S = 1
};

static Tcm__Frame error_frame(Tcm__Error *error, Tcm__ErrorCode code, const char *message)
{
    tcm__error__init(error);
    MESSAGE_SET(*error, code, (uint32_t)code);
    error->message = (char *)message;
    return FRAME_OF(ERROR, error, error);
}

static int send_answer(struct peer *peer, uint64_t request_id, Tcm__Frame *answer)
{
    answer->has_request_id = false;
    answer->has_reply_to = request_id != 0;
    answer->reply_to = request_id;
    return connection_send(peer->connection, answer);
}

void peer_refuse(struct peer *peer, uint64_t request_id, Tcm__ErrorCode code, const char *format,
                 ...)
{
    char message[MAX_ERROR_BYTES];
    WITH_ARGUMENTS(format, vsnprintf(message, sizeof message, format, arguments));
    Tcm__Error error;
    Tcm__Frame frame = error_frame(&error, code, message);
    send_answer(peer, request_id, &frame);
}

void peer_answer(struct peer *peer, uint64_t request_id, Tcm__Frame *answer)
{
    if (send_answer(peer, request_id, answer) == -EMSGSIZE)
        peer_refuse(peer, request_id, TCM__ERROR_CODE__ERROR_CODE_LIMIT,
                    "the answer is over the limit of %d bytes", FRAMING_MAX_BYTES);
}

void peer_answer_in_parcels(struct peer *peer, uint64_t request_id, const ProtobufCMessage *message)
{
    CLEANUP(arena_free) struct arena arena = {0};
    size_t left_bytes;
    uint8_t *next = arena_pack(&arena, message, &left_bytes);
    Tcm__Parcel parcel = TCM__PARCEL__INIT;
    do {
        MESSAGE_SET(parcel, content, ((ProtobufCBinaryData){MIN(left_bytes, PARCEL_BYTES), next}));
        next += parcel.content.len;
        left_bytes -= parcel.content.len;
        MESSAGE_SET(parcel, more, left_bytes > 0);
    } while (send_answer(peer, request_id, &FRAME_OF(PARCEL, parcel, &parcel)) == 0 && parcel.more);
}

void peer_refuse_unknown(struct peer *peer, const Tcm__Frame *frame)
{
    if (frame->request_id != 0)
        peer_refuse(peer, frame->request_id, TCM__ERROR_CODE__ERROR_CODE_UNSUPPORTED,
                    "tcmd " TCM_VERSION " does not know this request; upgrade it");
}

void peers_complain(struct peers *peers, struct account *account, pid_t pid, const char *what,
                    const char *fault)
{
    peers->dropped_count++;
    if (rate_allows(&account->complaints, COMPLAINTS_PER_S, monotonic_ms()))
        log_warning("closed the %s of pid %d, uid %u: %s", what, pid, account->uid, fault);
}

/* Returns NULL, or why the peer cannot have the role that it asks for. */
static const char *take_role(struct peer *peer, const Tcm__Hello *hello)
{
    bool is_agent = hello->role == TCM__ROLE__ROLE_AGENT;
    if (!is_agent && hello->role != TCM__ROLE__ROLE_CONTROL)
        return "tcmd serves only libtcm and tcmctl";
    const struct role *role = is_agent ? &peer->peers->agent : &peer->peers->control;
    const char *refusal = role->admit(role->part, peer, hello);
    peer->role = refusal ? NULL : role;
    return refusal;
}

static void shake_hands(struct peer *peer, const Tcm__Frame *frame)
{
    if (frame->body_case != TCM__FRAME__BODY_HELLO) {
        connection_close(peer->connection, "it did not begin with a hello");
        return;
    }
    if (!framing_accepts(frame->hello)) {
        peer_refuse(peer, frame->request_id, TCM__ERROR_CODE__ERROR_CODE_VERSION,
                    "tcmd " TCM_VERSION " speaks protocol versions %d to %d, and this program "
                    "speaks %u to %u; upgrade the older of the two",
                    PROTOCOL_OLDEST_VERSION, PROTOCOL_VERSION, frame->hello->oldest_version,
                    frame->hello->version);
        connection_close(peer->connection, "it speaks another version of the protocol");
        return;
    }
    const char *refusal = take_role(peer, frame->hello);
    if (refusal) {
        peer_refuse(peer, frame->request_id, TCM__ERROR_CODE__ERROR_CODE_LIMIT, "%s", refusal);
        connection_close(peer->connection, refusal);
        return;
    }
    event_free(peer->hello_deadline);
    peer->hello_deadline = NULL;

    Tcm__Hello hello = framing_hello(TCM__ROLE__ROLE_DAEMON);
    peer_answer(peer, frame->request_id, &FRAME_OF(HELLO, hello, &hello));
    if (peer->role->on_welcome)
        peer->role->on_welcome(peer->role->part, peer->session);
}

static void on_frame(void *context, Tcm__Frame *frame)
{
    struct peer *peer = context;
    if (peer->role == &peer->peers->agent && frame->reply_to == 0)
        peer->peers->had_report = true;
    else
        peer->peers->was_urgent = true;

    if (peer->role)
        peer->role->on_frame(peer->role->part, peer->session, frame);
    else
        shake_hands(peer, frame);
}

struct disposal {
    struct account *account;
    int fd;
};

static void close_file(void *data)
{
    close(((const struct disposal *)data)->fd);
}

static void end_disposal(void *data)
{
    CLEANUP(cleanup_free) struct disposal *disposal = data;
    disposal->account->buffers.refuses_descriptors = false;
}

/* To close a file may wait for a file system that the peer itself serves, and no signal ends that.
 * So a job does it, and we take no more descriptors from that user meanwhile. */
static void dispose_of(struct peer *peer, int fd)
{
    if (getsockopt(fd, SOL_SOCKET, SO_TYPE, &(int){0}, &(socklen_t){sizeof(int)}) == 0) {
        hurry_close(fd);
        return;
    }
    struct disposal *disposal = must(malloc(sizeof *disposal));
    *disposal = (struct disposal){peer->account, fd};
    peer->account->buffers.refuses_descriptors = true;
    job_start(peer->peers->base, close_file, end_disposal, disposal);
}

static void on_descriptor(void *context, int fd)
{
    struct peer *peer = context;
    struct peers *peers = peer->peers;
    peers->offer_count++;
    /* Only a file in memory has seals. */
    if (fcntl(fd, F_GET_SEALS) < 0) {
        peers_complain(peers, peer->account, peer->credentials.pid, "window",
                       "it is not a plain memfd");
        dispose_of(peer, fd);
        return;
    }
    access_refund(peer->account);
    const char *refusal = peers->windows.take(peers->windows.part, peer, fd);
    if (refusal)
        peers_complain(peers, peer->account, peer->credentials.pid, "window", refusal);
}

static void on_close(void *context, const char *fault)
{
    struct peer *peer = context;
    if (fault)
        peers_complain(peer->peers, peer->account, peer->credentials.pid, "connection", fault);
    if (peer->session)
        peer->role->on_close(peer->role->part, peer->session);
    if (peer->hello_deadline)
        event_free(peer->hello_deadline);
    access_leave(peer->peers->access, peer->account);
    LIST_REMOVE(peer, link);
    free(peer);
}

static void on_hello_overdue(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    struct peer *peer = context;
    connection_close(peer->connection, "it sent no hello in time");
}

static void turn_away(int fd, const char *refusal)
{
    Tcm__Error error;
    Tcm__Frame frame = error_frame(&error, TCM__ERROR_CODE__ERROR_CODE_LIMIT, refusal);
    uint8_t bytes[MAX_ERROR_BYTES];
    ssize_t length = framing_pack(&frame, bytes, sizeof bytes);
    if (length > 0)
        send(fd, bytes, (size_t)length, MSG_DONTWAIT | MSG_NOSIGNAL);
    hurry_close(fd);
}

void peer_accept(struct peers *peers, int fd)
{
    static const struct connection_handler handler = {on_frame, on_descriptor, on_close};
    struct credentials credentials;
    if (access_read_credentials(peers->access, fd, &credentials) < 0) {
        close(fd);
        return;
    }
    struct account *account = access_account(peers->access, credentials.uid, credentials.pid);
    const char *refusal =
        access_admit(peers->access, account, credentials.is_admin, monotonic_ms());
    if (refusal) {
        peers_complain(peers, account, credentials.pid, "connection", refusal);
        turn_away(fd, refusal);
        return;
    }

    struct peer *peer = must(malloc(sizeof *peer));
    *peer = (struct peer){
        .peers = peers,
        .connection = connection_open(peers->base, fd, &account->buffers, &handler, peer),
        .credentials = credentials,
        .account = account,
        .hello_deadline = must(evtimer_new(peers->base, on_hello_overdue, peer)),
    };
    LIST_INSERT_HEAD(&peers->all, peer, link);
    timer_start(peer->hello_deadline, LIMIT_HELLO_MS);
    connection_receive(peer->connection);
}

void peer_dismiss(struct peer *peer)
{
    peer->session = NULL;
    connection_close(peer->connection, NULL);
}

void peers_close(struct peers *peers)
{
    while (!LIST_EMPTY(&peers->all))
        connection_destroy(LIST_FIRST(&peers->all)->connection);
}
