#include "tests/stress/fake_tcmd.h"

#include "libclient/os/process.h"
#include "proto/framing.h"
#include "proto/socket_path.h"
#include "proto/stats.h"
#include "proto/window.h"
#include "tests/stress/check.h"
#include "tests/stress/values.h"

#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    TURN_MS = 4,
    TURNS_PER_HANG_UP = 200,
    TURNS_PER_RESTART = 250,
    /* Three sources together must leave most of the program's own values in force. */
    TUNABLES_PER_SETTING = 12,
    MAX_HOLD_MS = 1000,
    /* Commands never set this source, so what it holds is known from the orders alone. */
    POLICY_INDEX = 1,
};

struct fake_tcmd *fake_tcmd;

static pid_t own_pid;
static pid_t client_pid;
static uint64_t dice;
static char directory[] = "/tmp/tcm-stress-XXXXXX";
static struct sockaddr_un address;
static int listener = -1;

static struct window *window;
static struct window_orders orders;
static uint64_t awaited_sequence; /* 0 once they have been obeyed */
static uint64_t agent_reason;
static size_t heap_bytes;

static int link_fd = -1;
static uint64_t request_id;
static bool is_answered;
static struct window_change commanded; /* of the operator's values, if the request was an Apply */

static bool one_in(uint64_t count)
{
    return random_below(&dice, count) == 0;
}

static struct window_change random_change(void)
{
    struct window_change change = {.unset_mask = ~0U};
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        change.values[id] = random_value(&dice, id, heap_bytes);
        if (fake_tcmd->is_calm ? id == TUNABLE_MAX_FREE_LIST_LENGTH
                               : one_in(TUNABLES_PER_SETTING) &&
                                     (id != TUNABLE_HARD_LIMIT_BYTES || fake_tcmd->may_limit))
            change.set_mask |= 1U << id;
    }
    return change;
}

static void write_orders(void)
{
    orders = (struct window_orders){.wants_release = one_in(16)};
    for (size_t i = 0; i < WINDOW_ORDERED_SOURCES; i++)
        orders.changes[i] = random_change();
    if (!fake_tcmd->is_calm && one_in(64)) {
        orders.hold_token = 1 + random_below(&dice, 4);
        orders.hold_ms = random_below(&dice, MAX_HOLD_MS);
    }
    awaited_sequence = window_begin_write(&window->orders_sequence);
    window_copy(&window->orders, &orders, sizeof orders);
    window->orders_sequence = awaited_sequence;
}

static void check_obedience(void)
{
    struct window_settings shown;
    uint64_t sequence;
    if (!window_read(&window->settings_sequence, &window->settings, &shown, sizeof shown,
                     &sequence) ||
        shown.obeyed_sequence != awaited_sequence)
        return;
    const struct window_change *change = &orders.changes[POLICY_INDEX];
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        bool is_set = change->set_mask >> id & 1;
        CHECK((shown.tunables[id].source_mask >> SOURCE_POLICY & 1) == is_set);
        CHECK(!is_set || shown.tunables[id].values[SOURCE_POLICY] == change->values[id]);
    }
    awaited_sequence = 0;
    fake_tcmd->counts[agent_reason_has_thread(agent_reason) ? SEEN_OBEDIENCE_WITH_AGENT
                                                            : SEEN_OBEDIENCE_WITHOUT_AGENT]++;
}

static void read_figures(void)
{
    struct window_figures figures;
    window_copy(&figures, &window->figures, sizeof figures);
    for (enum stat_id id = 0; id < STAT_COUNT; id++)
        CHECK(figures.stats[id] < 1ULL << 56);
    heap_bytes = stat_heap_bytes(figures.stats);
    if (figures.agent_reason == agent_reason)
        return;
    fake_tcmd->counts[SEEN_AGENT_FOR_THREADS] += figures.agent_reason == AGENT_REASON_THREADS;
    fake_tcmd->counts[SEEN_AGENT_FOR_SAMPLING] += figures.agent_reason == AGENT_REASON_SAMPLING;
    fake_tcmd->counts[SEEN_AGENT_FOR_IDLE_MEMORY] +=
        figures.agent_reason == AGENT_REASON_IDLE_MEMORY;
    fake_tcmd->counts[SEEN_AGENT_END] +=
        agent_reason_has_thread(agent_reason) && figures.agent_reason == AGENT_REASON_NONE;
    agent_reason = figures.agent_reason;
}

static void attend_window(void)
{
    window->attended_ms = os_unix_time_ms();
    read_figures();
    if (awaited_sequence)
        check_obedience();
    /* Some orders are overwritten, perhaps while they are being read. */
    if (one_in(awaited_sequence ? 16 : 4))
        write_orders();
}

static void drop_window(void)
{
    if (window)
        munmap(window, WINDOW_BYTES);
    window = NULL;
    awaited_sequence = 0;
}

static void take_window(int fd)
{
    drop_window();
    window = mmap(NULL, WINDOW_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    CHECK(window != MAP_FAILED && window->header.magic == WINDOW_MAGIC);
    CHECK(window->orders_sequence == 0 && window->attended_ms == 0);
    close(fd);
    if (fake_tcmd->counts[SEEN_WINDOW]++ > 0)
        fake_tcmd->counts[SEEN_RENEWED_WINDOW]++;
}

static void hang_up(void)
{
    if (link_fd >= 0)
        close(link_fd);
    link_fd = -1;
    is_answered = false;
}

/* If the agent has ended, the next read says so. */
static void send_frame(Tcm__Frame frame, uint64_t id)
{
    uint8_t packed[FRAMING_HEADER_BYTES + FRAMING_MAX_TO_AGENT_BYTES];
    frame.has_request_id = id != 0;
    frame.request_id = id;
    ssize_t bytes = framing_pack(&frame, packed, sizeof packed);
    CHECK(bytes > 0);
    send(link_fd, packed, (size_t)bytes, MSG_NOSIGNAL);
}

static void send_apply(void)
{
    Tcm__Setting settings[TUNABLE_COUNT], *pointers[TUNABLE_COUNT];
    Tcm__Apply apply = TCM__APPLY__INIT;
    apply.has_source = apply.has_replace = apply.replace = true;
    apply.source = SOURCE_OPERATOR;
    apply.settings = pointers;
    commanded = random_change();
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++) {
        tcm__setting__init(pointers[apply.n_settings++] = &settings[id]);
        settings[id].name = (char *)tunable_specs[id].name;
        settings[id].has_value = (commanded.set_mask >> id & 1) != 0;
        settings[id].value = commanded.values[id];
    }
    send_frame(FRAME_OF(APPLY, apply, &apply), request_id);
}

static void send_command(void)
{
    Tcm__Release release = TCM__RELEASE__INIT;
    Tcm__ReportRequest report = TCM__REPORT_REQUEST__INIT;
    report.has_size_classes = report.size_classes = report.has_threads = report.threads = true;
    Tcm__ProfileRequest profile = TCM__PROFILE_REQUEST__INIT;
    profile.has_after_stack = true;
    profile.has_hold_token = profile.has_hold_ms = one_in(16);
    profile.hold_token = 1 + random_below(&dice, 4);
    profile.hold_ms = (uint32_t)random_below(&dice, MAX_HOLD_MS);

    request_id++;
    is_answered = false;
    commanded.set_mask = 0;
    if (one_in(8))
        send_frame(FRAME_OF(RELEASE, release, &release), request_id);
    else if (one_in(3))
        send_frame(FRAME_OF(REPORT_REQUEST, report_request, &report), request_id);
    else if (one_in(2))
        send_frame(FRAME_OF(PROFILE_REQUEST, profile_request, &profile), request_id);
    else
        send_apply();
}

static void check_answer(const Tcm__Frame *answer)
{
    CHECK(answer->reply_to == request_id && !is_answered);
    is_answered = true;
    if (answer->body_case == TCM__FRAME__BODY_PROFILE) {
        for (size_t i = 0; i < answer->profile->n_stacks; i++)
            fake_tcmd->counts[SEEN_SAMPLED_STACK] += answer->profile->stacks[i]->sample_count > 0;
        return;
    }
    CHECK(answer->body_case == TCM__FRAME__BODY_REPORT &&
          answer->report->n_tunables == TUNABLE_COUNT);
    for (enum tunable_id id = 0; id < TUNABLE_COUNT; id++)
        CHECK(!(commanded.set_mask >> id & 1) ||
              answer->report->tunables[id]->value == commanded.values[id]);
    fake_tcmd->counts[SEEN_APPLIED_COMMAND] += commanded.set_mask != 0;
}

static bool receive_all(void *buffer, ssize_t bytes)
{
    CHECK(bytes > 0);
    return recv(link_fd, buffer, (size_t)bytes, MSG_WAITALL) == bytes;
}

static void receive_frame(void)
{
    static uint8_t body[FRAMING_MAX_BYTES];
    uint8_t header[FRAMING_HEADER_BYTES];
    ssize_t bytes;
    if (!receive_all(header, sizeof header) ||
        !receive_all(body, bytes = framing_body_bytes(header, sizeof body))) {
        hang_up();
        return;
    }
    Tcm__Frame *frame = tcm__frame__unpack(NULL, (size_t)bytes, body);
    CHECK(frame);
    if (frame->body_case == TCM__FRAME__BODY_HELLO) {
        Tcm__Hello hello = framing_hello(TCM__ROLE__ROLE_DAEMON);
        send_frame(FRAME_OF(HELLO, hello, &hello), 0);
        is_answered = true;
    } else if (frame->reply_to) {
        check_answer(frame);
    }
    tcm__frame__free_unpacked(frame, NULL);
}

/* The descriptor that comes with the first bytes, which stay unread; or -1. */
static int peek_at_descriptor(int fd)
{
    char byte;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
    struct msghdr message = {.msg_iov = &(struct iovec){&byte, 1},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    int passed_fd = -1;
    if (recvmsg(fd, &message, MSG_PEEK) > 0 && CMSG_FIRSTHDR(&message))
        memcpy(&passed_fd, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof passed_fd);
    return passed_fd;
}

/* The client's children are turned away. */
static void accept_one(void)
{
    int fd = accept(listener, NULL, NULL);
    struct ucred peer;
    CHECK(fd >= 0 &&
          getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) == 0);
    int window_fd = peer.pid == client_pid ? peek_at_descriptor(fd) : -1;
    if (window_fd >= 0)
        take_window(window_fd);
    if (window_fd >= 0 || peer.pid != client_pid) {
        close(fd);
    } else {
        hang_up();
        link_fd = fd;
    }
}

static void listen_anew(void)
{
    hang_up();
    drop_window();
    unlink(address.sun_path);
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    CHECK(bind(fd, (struct sockaddr *)&address, sizeof address) == 0 && listen(fd, 64) == 0);
    if (listener >= 0)
        close(listener);
    listener = fd;
}

static void take_turn(void)
{
    usleep(TURN_MS * 1000);
    while (poll(&(struct pollfd){.fd = listener, .events = POLLIN}, 1, 0) > 0)
        accept_one();
    while (poll(&(struct pollfd){.fd = link_fd, .events = POLLIN}, 1, 0) > 0)
        receive_frame();
    if (window)
        attend_window();
    if (fake_tcmd->is_calm)
        return;
    if (is_answered && one_in(2))
        send_command();
    if (one_in(TURNS_PER_HANG_UP))
        hang_up();
    if (one_in(TURNS_PER_RESTART))
        listen_anew();
}

static void end(int signal_number)
{
    unlink(address.sun_path);
    rmdir(directory);
    _exit(signal_number != SIGTERM);
}

void fake_tcmd_start(uint64_t seed)
{
    fake_tcmd =
        mmap(NULL, sizeof *fake_tcmd, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(fake_tcmd != MAP_FAILED && mkdtemp(directory));
    char path[sizeof address.sun_path];
    snprintf(path, sizeof path, "%s/socket", directory);
    CHECK(socket_path_to_address(path, &address) == 0 && setenv("TCM_SOCKET", path, 1) == 0);
    CHECK(window_ordered_source(POLICY_INDEX) == SOURCE_POLICY);
    dice = seed;
    client_pid = getpid();
    listen_anew();
    own_pid = fork();
    CHECK(own_pid >= 0);
    if (own_pid > 0) {
        close(listener);
        return;
    }
    signal(SIGTERM, end);
    signal(SIGINT, end);
    signal(SIGABRT, end);
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    while (getppid() == client_pid)
        take_turn();
    end(SIGTERM);
}

void fake_tcmd_check(void)
{
    CHECK(waitpid(own_pid, NULL, WNOHANG) == 0);
}

void fake_tcmd_stop(void)
{
    int status = -1;
    CHECK(kill(own_pid, SIGTERM) == 0 && waitpid(own_pid, &status, 0) == own_pid && status == 0);
}
