/* The transport alone, over socket pairs. A test plays the far end of each, and adds the parts
 * that it is about. */
#pragma once

#include "daemon/state/request.h"
#include "tests/unit/unit.h"

#include <sys/socket.h>

enum {
    MOST_ENDS = 4,
    ASKED_ID = 77
};

/* The far end of a connection, and tcmd's peer for it. */
struct end {
    int fd;
    struct peer *peer;
};

static struct access fixture_access;
static struct peers peers;
static struct requests requests;
static struct end ends[MOST_ENDS];
static size_t end_count;
static Tcm__Frame *last_received;

static inline const char *admit_all(void *part, struct peer *peer, const Tcm__Hello *hello)
{
    (void)part, (void)peer, (void)hello;
    return NULL;
}

static inline int transport_open(void **state)
{
    (void)state;
    access_init(&fixture_access, 1024);
    peers = (struct peers){event_base_new(), &fixture_access, .agent = {.admit = admit_all},
                           .control = {.admit = admit_all}};
    requests = (struct requests){.base = peers.base};
    return 0;
}

static inline int transport_close(void **state)
{
    (void)state;
    peers_close(&peers);
    while (end_count > 0)
        cleanup_close(&ends[--end_count].fd);
    access_free(&fixture_access);
    event_base_free(peers.base);
    return 0;
}

/* A test between the set_up and tear_down of its file. */
#define TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

static inline void turn_loop(void)
{
    assert_true(event_base_loop(peers.base, EVLOOP_NONBLOCK) >= 0);
}

static inline void end_send(const struct end *end, const Tcm__Frame *frame)
{
    uint8_t bytes[1024];
    ssize_t length = framing_pack(frame, bytes, sizeof bytes);
    assert_true(length > 0);
    assert_int_equal(send(end->fd, bytes, (size_t)length, MSG_NOSIGNAL), length);
    turn_loop();
}

/* The next frame must be of that kind. It lasts until the next call. */
static inline const Tcm__Frame *end_receive(const struct end *end, Tcm__Frame__BodyCase kind)
{
    uint8_t bytes[FRAMING_MAX_TO_AGENT_BYTES];
    assert_int_equal(recv(end->fd, bytes, FRAMING_HEADER_BYTES, 0), FRAMING_HEADER_BYTES);
    ssize_t length = framing_body_bytes(bytes, sizeof bytes);
    assert_true(length > 0);
    assert_int_equal(recv(end->fd, bytes, (size_t)length, 0), length);
    tcm__frame__free_unpacked(last_received, NULL);
    last_received = must(tcm__frame__unpack(NULL, (size_t)length, bytes));
    assert_int_equal(last_received->body_case, kind);
    return last_received;
}

static inline void assert_refused(const struct end *end, uint64_t id, Tcm__ErrorCode code)
{
    const Tcm__Frame *frame = end_receive(end, TCM__FRAME__BODY_ERROR);
    assert_int_equal(frame->reply_to, id);
    assert_int_equal(frame->error->code, code);
}

/* Nothing has come, and the connection is open. */
static inline bool end_is_quiet(const struct end *end)
{
    return recv(end->fd, &(char){0}, 1, MSG_PEEK) < 0;
}

static inline void end_hang_up(struct end *end)
{
    close(take_fd(&end->fd));
    turn_loop();
}

/* Connects and says hello. The answer is left to be read. */
static inline struct end *end_greet(Tcm__Role role)
{
    int pair[2];
    assert_true(end_count < MOST_ENDS);
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair), 0);
    peer_accept(&peers, pair[1]);
    struct end *end = &ends[end_count++];
    *end = (struct end){pair[0], LIST_FIRST(&peers.all)};
    Tcm__Hello hello = framing_hello(role);
    end_send(end, &FRAME_OF(HELLO, hello, &hello));
    return end;
}

static inline struct end *end_connect(Tcm__Role role)
{
    struct end *end = end_greet(role);
    end_receive(end, TCM__FRAME__BODY_HELLO);
    return end;
}

/* Makes *process one of that pid and name, and returns its agent's end. */
static inline struct end *end_of_process(struct process *process, pid_t pid, const char *name)
{
    struct end *agent = end_connect(TCM__ROLE__ROLE_AGENT);
    *process = (struct process){.identity.pid = pid, .peer = agent->peer};
    copy_string(process->identity.name, sizeof process->identity.name, name);
    return agent;
}
