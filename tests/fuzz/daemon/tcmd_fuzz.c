/* A whole tcmd, fed by an agent, a tcmctl and a stranger at once. An input is a series of steps:
 * a byte that says who acts, a byte of length, and that many bytes to send. */
#include "daemon/daemon.h"
#include "tests/fuzz/daemon/pass_time.h"
#include "tests/fuzz/fuzz.h"

#include <signal.h>
#include <sys/socket.h>

enum actor {
    AGENT,
    CONTROL,
    STRANGER, /* has not said hello, and writes its own frame headers */
    SOCKET_COUNT,
    AGENT_REPORTS = SOCKET_COUNT, /* the bytes are statistics, as powers of two */
    CONTROL_RELAYS,               /* to the agent, whose pid no input could guess */
    TIME_PASSES,
    HANGS_UP,
    ACTOR_COUNT
};

static struct daemon *tcmd;
static int sockets[SOCKET_COUNT];

static void send_bytes(enum actor actor, const void *bytes, size_t length)
{
    send(sockets[actor], bytes, length, MSG_NOSIGNAL);
}

static void send_frame(enum actor actor, const Tcm__Frame *frame)
{
    uint8_t packed[4096];
    ssize_t length = framing_pack(frame, packed, sizeof packed);
    send_bytes(actor, packed, (size_t)MAX(length, 0));
}

static void connect_as(enum actor actor)
{
    int pair[2];
    FUZZ_CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair) == 0);
    sockets[actor] = pair[0];
    peer_accept(&tcmd->peers, pair[1]);
    Tcm__Hello hello =
        framing_hello(actor == AGENT ? TCM__ROLE__ROLE_AGENT : TCM__ROLE__ROLE_CONTROL);
    Tcm__Frame frame = TCM__FRAME__INIT;
    frame.body_case = TCM__FRAME__BODY_HELLO;
    frame.hello = &hello;
    if (actor != STRANGER)
        send_frame(actor, &frame);
}

static void send_report(const uint8_t *bytes, size_t length)
{
    uint64_t stats[UINT8_MAX];
    for (size_t i = 0; i < length; i++)
        stats[i] = ((uint64_t)1 << bytes[i] % 64) - 1;
    Tcm__Tunable tunables[TUNABLE_COUNT], *pointers[TUNABLE_COUNT];
    Tcm__Report report = TCM__REPORT__INIT;
    for (size_t id = 0; id < MIN(length, TUNABLE_COUNT); id++) {
        tcm__tunable__init(pointers[report.n_tunables++] = &tunables[id]);
        tunables[id].name = (char *)tunable_specs[id].name;
        MESSAGE_SET(tunables[id], value, (int64_t)stats[id]);
        MESSAGE_SET(tunables[id], source, bytes[id] / 64U);
    }
    report.tunables = pointers;
    report.stats = stats;
    report.n_stats = length;
    Tcm__Frame frame = TCM__FRAME__INIT;
    frame.body_case = TCM__FRAME__BODY_REPORT;
    frame.report = &report;
    MESSAGE_SET(frame, reply_to, tcmd->requests.last_id);
    send_frame(AGENT, &frame);
}

static void relay(const uint8_t *bytes, size_t length)
{
    Tcm__Frame *frame = tcm__frame__unpack(NULL, length, bytes);
    if (!frame)
        return;
    MESSAGE_SET(*frame, pid, (uint32_t)getpid());
    send_frame(CONTROL, frame);
    tcm__frame__free_unpacked(frame, NULL);
}

static void act(enum actor actor, const uint8_t *bytes, size_t length)
{
    if (actor == AGENT || actor == CONTROL)
        send_bytes(actor, (uint8_t[]){0, 0, 0, (uint8_t)length}, FRAMING_HEADER_BYTES);
    if (actor < SOCKET_COUNT)
        send_bytes(actor, bytes, length);
    else if (actor == AGENT_REPORTS)
        send_report(bytes, length);
    else if (actor == CONTROL_RELAYS)
        relay(bytes, length);
    else if (actor == TIME_PASSES)
        pass_time(tcmd);
    else
        shutdown(sockets[length % SOCKET_COUNT], SHUT_RDWR);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!tcmd) {
        signal(SIGPIPE, SIG_IGN);
        tcmd = daemon_new(1024);
    }
    tcmd->requests.last_id = 0;
    for (enum actor actor = 0; actor < SOCKET_COUNT; actor++)
        connect_as(actor);
    event_base_loop(tcmd->base, EVLOOP_NONBLOCK);

    for (size_t at = 0; at + 2 <= size;) {
        size_t length = MIN(data[at + 1], size - at - 2);
        act(data[at] % ACTOR_COUNT, data + at + 2, length);
        event_base_loop(tcmd->base, EVLOOP_NONBLOCK);
        at += 2 + length;
    }

    for (enum actor actor = 0; actor < SOCKET_COUNT; actor++)
        close(sockets[actor]);
    while (!LIST_EMPTY(&tcmd->peers.all))
        event_base_loop(tcmd->base, EVLOOP_ONCE);
    FUZZ_CHECK(tcmd->registry.count == 0 && tcmd->access.connection_count == 0);
    const struct account *account = access_account(&tcmd->access, geteuid(), getpid());
    FUZZ_CHECK(account->buffers.used_bytes == 0 && account->control_count == 0);
    return 0;
}
